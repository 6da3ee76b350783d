"""Problems whose outcomes are events, counts, costs and times. `OUTCOMES[name](seed, n=None)` gives a data set.

Each has eight covariates: six standard normals, then two coins with chance 0.4.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gamma, gammainc, ndtr

from gpmix_nb._util.records import Array


@dataclass(frozen=True)
class Study:
    """A data set and each row's true difference of means. Times come with `event` and `horizon`."""

    Y: Array
    T: Array
    X: Array
    effect: Array
    event: Array | None = None
    horizon: float | None = None
    cluster: Array | None = None
    weights: Array | None = None


def covariates(seed: int, n: int) -> tuple[np.random.Generator, Array]:
    rng = np.random.default_rng(seed)
    return rng, np.column_stack([rng.standard_normal((n, 6)), rng.random((n, 2)) < 0.4])


def coins(rng: np.random.Generator, chance: Array) -> Array:
    return (rng.random(len(chance)) < chance).astype(int)


def events(rng: np.random.Generator, X: Array, e: Array, risk0: Array, risk1: Array) -> Study:
    T = coins(rng, e)
    return Study(coins(rng, np.where(T, risk1, risk0)).astype(float), T, X, risk1 - risk0)


def event(seed: int, n: int | None = None) -> Study:
    """A common event, whose odds ratio varies."""
    rng, X = covariates(seed, n or 1000)
    f = -1.3 + 1.2 * X[:, 0] + np.abs(X[:, 1]) + X[:, 6]
    return events(rng, X, expit(0.7 * X[:, 0] - 0.4 * X[:, 2]), expit(f), expit(f - 1 + 0.7 * X[:, 2]))


def rare_event(seed: int, n: int | None = None) -> Study:
    """An event for about 3% of rows, with one odds ratio for all."""
    rng, X = covariates(seed, n or 5000)
    f = -4 + X[:, 0] + 0.7 * X[:, 1] + 0.5 * X[:, 6]
    return events(rng, X, expit(0.6 * X[:, 0]), expit(f), expit(f - 0.7))


def constant_risk(seed: int, n: int | None = None) -> Study:
    """Every row's risk rises by 0.15, so a logit link is the wrong assumption."""
    rng, X = covariates(seed, n or 1000)
    risk = 0.03 + 0.75 * expit(-0.8 + 1.3 * X[:, 0] + np.sin(1.5 * X[:, 1]) + 0.6 * X[:, 6])
    return events(rng, X, expit(0.6 * X[:, 0] + 0.3 * X[:, 3]), risk, risk + 0.15)


def visits(seed: int, n: int | None = None) -> Study:
    """Negative binomial counts of size 2."""
    rng, X = covariates(seed, n or 1000)
    mean0 = np.exp(0.5 + 0.6 * X[:, 0] + 0.4 * np.sin(2 * X[:, 1]) + 0.5 * X[:, 6])
    mean1, T = mean0 * np.exp(0.3 + 0.3 * X[:, 7]), coins(rng, expit(0.6 * X[:, 0]))
    return Study(rng.negative_binomial(2, 2 / (2 + np.where(T, mean1, mean0))).astype(float), T, X, mean1 - mean0)


def spending(seed: int, n: int | None = None) -> Study:
    """A randomised offer raises the chance of buying. Most rows spend nothing, and a few a great deal."""
    rng, X = covariates(seed, n or 2000)
    buys0, buys1 = expit(-1.2 + 0.8 * X[:, 0]), expit(-0.7 + 0.8 * X[:, 0] + 0.5 * X[:, 6])
    basket, T = np.exp(3 + 0.3 * X[:, 0] + 0.5 * X[:, 1]), coins(rng, np.full(len(X), 0.5))
    Y = coins(rng, np.where(T, buys1, buys0)) * basket * rng.lognormal(-0.32, 0.8, len(X))
    return Study(Y, T, X, (buys1 - buys0) * basket)


def survival(seed: int, n: int | None = None, horizon: float = 5) -> Study:
    """Weibull times of shape 1.5. Those who would die soonest are treated most, and censored least."""
    rng, X = covariates(seed, n or 1000)
    scales = 4 * np.exp(-0.5 * X[:, 0]) * np.exp(np.outer([0, 1], 0.4 + 0.4 * X[:, 1]))
    lived = scales * gamma(1 + 1 / 1.5) * gammainc(1 / 1.5, (horizon / scales) ** 1.5)
    T = coins(rng, expit(0.5 * X[:, 0]))
    time, censored = np.choose(T, scales) * rng.weibull(1.5, len(X)), rng.exponential(8 * np.exp(0.5 * X[:, 0]))
    return Study(np.minimum(time, censored), T, X, lived[1] - lived[0], time <= censored, horizon)


def crossing_hazards(seed: int, n: int | None = None, horizon: float = 6) -> Study:
    """Lognormal times, more spread out if treated: early harm, late benefit, and no hazards in proportion."""
    rng, X = covariates(seed, n or 1000)
    centres = 1.2 - 0.5 * X[:, 0] + 0.3 * np.abs(X[:, 2]) + np.outer([0, 1], 0.1 + 0.6 * X[:, 6])
    spreads = np.array([[0.7], [1.3]])
    z = (np.log(horizon) - centres) / spreads
    lived = np.exp(centres + spreads**2 / 2) * ndtr(z - spreads) + horizon * ndtr(-z)
    T = coins(rng, expit(0.5 * X[:, 0] - 0.3 * X[:, 1]))
    time, censored = rng.lognormal(np.choose(T, centres), spreads[T, 0]), rng.uniform(1, 12, len(X))
    return Study(np.minimum(time, censored), T, X, lived[1] - lived[0], time <= censored, horizon)


OUTCOMES: dict[str, Callable[..., Study]] = {
    "Event": event,
    "Rare event": rare_event,
    "Constant risk difference": constant_risk,
    "Visits": visits,
    "Spending": spending,
    "Survival": survival,
    "Crossing hazards": crossing_hazards,
}
