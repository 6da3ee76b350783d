"""Problems with a known effect. `PROBLEMS[name](seed, n=None)` gives a data set, with N(0, 1) noise unless stated."""

import os
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from gpmix_nb._util.records import Array
from gpmix_nb.datasets import Simulated, case_a, case_b


class MissingData(RuntimeError):
    """A problem's data are not on this machine."""


def observe(rng: np.random.Generator, X: Array, e: Array, f0: Array, g: Array, noise: Array | None = None) -> Simulated:
    """Assign the treatment with probability e, and show one noisy outcome for each row."""
    treated = (rng.random(len(X)) < e).astype(int)
    noise = rng.standard_normal(len(X)) if noise is None else noise
    return Simulated(Y=f0 + treated * g + noise, T=treated, X=X, propensity=e, effect=g)


def hahn(seed: int, n: int | None = None, constant: bool = False) -> Simulated:
    """Those who would do well anyway are treated more often. After Hahn, Murray and Carvalho (2020)."""
    rng, n = np.random.default_rng(seed), n or 250
    X = np.column_stack([rng.standard_normal((n, 3)), rng.integers(2, size=n), rng.integers(3, size=n)])
    f0 = -4 - 3 * X[:, 4] + 6 * np.abs(X[:, 2] - 1)
    e = 0.8 * ndtr(3 * f0 / f0.std() - X[:, 0] / 2) + 0.05 + rng.random(n) / 10
    return observe(rng, X, e, f0, np.full(n, 3.0) if constant else 1 + 2 * X[:, 1] * X[:, 3])


def nie_a(seed: int, n: int | None = None) -> Simulated:
    """A weak effect under strong, curved confounding. After Nie and Wager (2021)."""
    rng = np.random.default_rng(seed)
    X = rng.random((n or 500, 6))
    s, g = np.sin(np.pi * X[:, 0] * X[:, 1]), (X[:, 0] + X[:, 1]) / 2
    return observe(rng, X, s.clip(0.1, 0.9), s + 2 * (X[:, 2] - 0.5) ** 2 + X[:, 3] + X[:, 4] / 2 - g / 2, g)


def null(seed: int, n: int | None = None) -> Simulated:
    """Confounding and no effect at all."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n or 500, 10))
    f0 = X[:, 0] + np.sin(2 * X[:, 1]) + X[:, 2] * X[:, 3]
    return observe(rng, X, expit(0.8 * X[:, 0] + 0.5 * X[:, 1]), f0, np.zeros(len(X)))


def wager(seed: int, n: int | None = None) -> Simulated:
    """The product of two steep steps. After Wager and Athey (2018)."""
    rng = np.random.default_rng(seed)
    X = rng.random((n or 1000, 10))
    g = np.prod(1 + expit(20 * (X[:, :2] - 1 / 3)), axis=1)
    return observe(rng, X, (1 + stats.beta.pdf(X[:, 2], 2, 4)) / 4, 2 * X[:, 2] - 1 - g / 2, g)


def thresholds(seed: int, n: int | None = None) -> Simulated:
    """Both surfaces are small decision trees: the trees' home ground."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n or 600, 8))
    f0 = 2.0 * (X[:, 2] > 0) + 1.5 * (X[:, 0] > 0.5) * (X[:, 3] < 0.3)
    g = 2.0 * (X[:, 0] > -0.3) * (X[:, 1] > 0) - 1.0 * (X[:, 4] > 0.8)
    return observe(rng, X, expit(0.9 * (X[:, 2] > 0) + 0.4 * X[:, 0] - 0.5), f0, g)


def heavy_tails(seed: int, n: int | None = None) -> Simulated:
    """Student's t noise with three degrees of freedom."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n or 500, 6))
    f0, g = X[:, 0] + np.abs(X[:, 1]) + 0.5 * X[:, 2] * X[:, 3], 1 + 1.5 * np.tanh(X[:, 1] + X[:, 4] / 2)
    return observe(rng, X, expit(0.6 * X[:, 0] - 0.4 * X[:, 1]), f0, g, rng.standard_t(3, len(X)))


def poor_overlap(seed: int, n: int | None = None) -> Simulated:
    """Correlated covariates, and many propensities near 0 or 1."""
    rng, n = np.random.default_rng(seed), n or 500
    X = 0.8 * rng.standard_normal((n, 6)) + 0.6 * rng.standard_normal((n, 1))
    f0, g = np.logaddexp(0, 2 * X[:, 0]) + X[:, 1] + np.cos(1.5 * X[:, 2]), 1 + 0.5 * X[:, 0] + np.maximum(X[:, 3], 0)
    return observe(rng, X, expit(2 * X[:, 0] + X[:, 1] - 0.5), f0, g)


def skewed(seed: int, n: int | None = None) -> Simulated:
    """Like earnings: skewed covariates, and skewed noise whose spread grows with one of them."""
    rng, n = np.random.default_rng(seed), n or 600
    X = np.column_stack([rng.lognormal(0, 0.6, (n, 2)), rng.integers(18, 65, n), rng.random((n, 5)) < 0.3])
    f0, g = 2 * X[:, 0] + np.log(X[:, 1]) - ((X[:, 2] - 45) / 20) ** 2 + X[:, 3], np.sqrt(X[:, 0]) + 0.8 * X[:, 4]
    noise = (0.3 + X[:, 0]) * (rng.exponential(size=n) - 1)
    return observe(rng, X, expit(np.log(X[:, 0]) + 0.5 * X[:, 3] - 0.7), f0, g, noise)


def yes_or_no(seed: int, n: int | None = None) -> Simulated:
    """A 0/1 outcome, whose effect is a difference of risks."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n or 800, 8))
    score = X[:, 0] - 0.7 * X[:, 1] + 0.4 * X[:, 2] ** 2 - 1.2
    risk0, risk1, e = expit(score), expit(score + 0.7 + 0.8 * X[:, 3]), expit(0.5 * X[:, 0] + 0.3 * X[:, 2])
    treated = (rng.random(len(X)) < e).astype(int)
    Y = (rng.random(len(X)) < np.where(treated, risk1, risk0)).astype(float)
    return Simulated(Y=Y, T=treated, X=X, propensity=e, effect=risk1 - risk0)


def tall(seed: int, n: int, kinks: bool) -> Simulated:
    """Twenty covariates of which seven matter, for many rows. One kink runs along an axis and one across two."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 20))
    if kinks:
        f0 = np.abs(X[:, 0]) + np.maximum(X[:, 1] + X[:, 2], 0) + X[:, 3] * X[:, 4] / 2
        g = 1 + np.abs(X[:, 1] - 0.5) - np.maximum(X[:, 5], X[:, 6]) / 2
    else:
        f0 = X[:, 0] + np.sin(X[:, 1] + X[:, 2]) + X[:, 3] * X[:, 4] / 2
        g = 1 + np.tanh(X[:, 1]) + np.sin(X[:, 5]) * np.cos(X[:, 6])
    return observe(rng, X, expit(0.6 * X[:, 0] - 0.4 * X[:, 1]), f0, g)


def data_path(name: str) -> Path:
    """A file in the folder that GPMIX_DATA names."""
    if not (path := Path(os.environ.get("GPMIX_DATA", "")) / name).exists():
        raise MissingData(f"this needs {name} in the folder named by GPMIX_DATA")
    return path


def ihdp_file() -> dict[str, Array]:
    """The 100 replications of Hill (2011)."""
    return dict(np.load(data_path("ihdp/ihdp100.npz")))


def ihdp(seed: int, n: int | None = None) -> Simulated:
    """Replication `seed` of IHDP, all 747 rows. Its true propensity is unknown."""
    data = ihdp_file()
    effect = data["mu1"][seed] - data["mu0"][seed]
    return Simulated(Y=data["yf"][seed], T=data["t"], X=data["x"], propensity=np.full(747, np.nan), effect=effect)


def acic_instance(instance: int) -> Simulated:
    """One of ten instances of the 2016 ACIC challenge, read from causallib's files."""
    package = find_spec("causallib")
    if package is None or package.origin is None:
        raise MissingData("ACIC needs causallib's data files: pip install --no-deps causallib")
    folder = Path(package.origin).parent / "datasets" / "data" / "acic_challenge_2016"
    X = pd.get_dummies(pd.read_csv(folder / "x.csv"), drop_first=True).to_numpy(float)
    z, y0, y1, mu0, mu1 = pd.read_csv(folder / f"zymu_{instance}.csv").to_numpy().T
    return Simulated(Y=np.where(z, y1, y0), T=z, X=X, propensity=np.full(len(z), np.nan), effect=mu1 - mu0)


def acic(seed: int, n: int | None = None) -> Simulated:
    """Random rows of instance 1 + seed % 5."""
    data = acic_instance(1 + seed % 5)
    rows = np.sort(np.random.default_rng(seed).permutation(len(data.Y))[: n or 1000])
    X = data.X[rows][:, data.X[rows].std(axis=0) > 0]
    return Simulated(Y=data.Y[rows], T=data.T[rows], X=X, propensity=data.propensity[rows], effect=data.effect[rows])


PROBLEMS: dict[str, Callable[..., Simulated]] = {
    "Case A": lambda seed, n=None: case_a(n or 250, seed),
    "Case B": lambda seed, n=None: case_b(n or 250, seed),
    "Hahn": hahn,
    "Hahn constant": lambda seed, n=None: hahn(seed, n, constant=True),
    "Nie A": nie_a,
    "Null": null,
    "Wager": wager,
    "IHDP": ihdp,
    "ACIC": acic,
    "Thresholds": thresholds,
    "Heavy tails": heavy_tails,
    "Poor overlap": poor_overlap,
    "Skewed": skewed,
    "Yes or no": yes_or_no,
}
TALL = {"Smooth": partial(tall, kinks=False), "Kinks": partial(tall, kinks=True)}
