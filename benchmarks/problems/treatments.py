"""Problems with several arms, and with doses. `TREATMENTS[name](seed, n=None)` gives a data set.

Each has the eight covariates of `outcomes`, and standard normal noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from benchmarks.problems.outcomes import covariates
from gpmix_nb._util.records import Array


@dataclass(frozen=True)
class Trial:
    """A data set, and the (n, k) true `effects` of each of its `values` against the first."""

    Y: Array
    T: Array
    X: Array
    values: tuple[float, ...]
    effects: Array
    dose: bool = False


def arms(rng: np.random.Generator, X: Array, logits: Array, means: Array) -> Trial:
    """From each row's logit and mean outcome in each arm."""
    T = np.sum(rng.random((len(X), 1)) > softmax(logits, axis=1).cumsum(axis=1)[:, :-1], axis=1)
    Y = means[np.arange(len(X)), T] + rng.standard_normal(len(X))
    return Trial(Y, T, X, tuple(range(means.shape[1])), means[:, 1:] - means[:, :1])


def doses(rng: np.random.Generator, X: Array, d: Array, mean: Callable[..., Array], values: tuple[float, ...]) -> Trial:
    effects = np.column_stack([mean(value) - mean(values[0]) for value in values[1:]])
    return Trial(mean(d) + rng.standard_normal(len(X)), d, X, values, effects, dose=True)


def four_arms(seed: int, n: int | None = None) -> Trial:
    """Three treatments whose effects have one shape."""
    rng, X = covariates(seed, n or 1200)
    g, f0 = 1 + np.tanh(2 * X[:, 1]), X[:, 0] + np.sin(2 * X[:, 2])
    means = f0[:, None] + np.column_stack([0 * g, g / 2, g, g + X[:, 6] - 0.5])
    return arms(rng, X, np.outer(X[:, 0], [0, 0.3, 0.6, -0.4]), means)


def unrelated_arms(seed: int, n: int | None = None) -> Trial:
    """Four arms that share nothing: each one's mean outcome is its own function, of its own covariates."""
    rng, X = covariates(seed, n or 1200)
    x1, x2, x3, x4, x5, x6, x7, x8 = X.T
    means = np.column_stack([x1, 1 + np.sin(1.5 * x2) + x7, np.abs(x3) + 0.5 * x4 * x5 - 1, 1.5 * (x6 > 0.3) - x8])
    return arms(rng, X, 0.5 * np.column_stack([x1, x2, -x4, x6]), means)


def dose(seed: int, n: int | None = None) -> Trial:
    """A response that levels off, at a height that differs from row to row."""
    rng, X = covariates(seed, n or 1000)
    d = 10 * expit(0.6 * X[:, 0] + 0.3 * X[:, 1] + rng.standard_normal(len(X)))
    return doses(rng, X, d, lambda d: X[:, 0] + np.abs(X[:, 1]) + (3 + X[:, 2]) * d / (d + 2), (2, 4, 6, 8))


def peak(seed: int, n: int | None = None) -> Trial:
    """A response that rises and then falls, and peaks at a dose that differs from row to row. A fifth get none."""
    rng, X = covariates(seed, n or 1000)
    d = rng.gamma(3, np.exp(0.3 * X[:, 0])) * (rng.random(len(X)) < expit(1.5 + 0.6 * X[:, 3]))
    best, f0 = 2.5 * np.exp(0.3 * X[:, 1]), X[:, 0] + np.sin(2 * X[:, 3])
    return doses(rng, X, d, lambda d: f0 + (1.5 + X[:, 6]) * (d / best * np.exp(1 - d / best)) ** 2, (0, 1, 3, 6))


TREATMENTS: dict[str, Callable[..., Trial]] = {
    "Four arms": four_arms,
    "Unrelated arms": unrelated_arms,
    "Dose": dose,
    "Peak": peak,
}
