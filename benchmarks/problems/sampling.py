"""Problems whose rows are clustered or weighted. `SAMPLING[name](seed, n)` gives a data set of about n rows.

A row's true effect is that of a new cluster, in the population that the weights describe.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from benchmarks.problems.outcomes import Study, coins
from gpmix_nb._util.records import Array


def in_clusters(rng: np.random.Generator, sizes: Array) -> tuple[Array, Array]:
    """Each row's cluster, and six standard normal covariates, of which the last two are the cluster's."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    own, shared = rng.standard_normal((len(cluster), 4)), rng.standard_normal((len(sizes), 2))
    return cluster, np.hstack([own, shared[cluster]])


def schools(seed: int, n: int = 1000, count: int | None = None, slope: float = 0.3) -> Study:
    """Half the schools are treated, with all their pupils. A school has 25, unless the `count` of schools is given."""
    rng, count = np.random.default_rng(seed), count or n // 25
    cluster, X = in_clusters(rng, np.full(count, n // count))
    T, effect = (rng.permutation(count) % 2)[cluster], 0.4 + slope * X[:, 1]
    Y = X[:, 0] + 0.5 * X[:, 4] + T * effect + rng.normal(0, 0.5, count)[cluster] + rng.standard_normal(len(T))
    return Study(Y, T, X, effect, cluster=cluster)


def repeated(seed: int, n: int = 1000, slope: float = 0.5) -> Study:
    """People with one to seven visits. Those who are worse in an unmeasured way are treated at more of them."""
    rng = np.random.default_rng(seed)
    cluster, X = in_clusters(rng, rng.integers(1, 8, n // 4))
    frailty, effect = rng.standard_normal(n // 4)[cluster], 1 + slope * (np.tanh(2 * X[:, 4]) + 0.5 * X[:, 1])
    T = coins(rng, expit(0.5 * X[:, 0] + frailty))
    Y = np.sin(2 * X[:, 0]) + 0.5 * X[:, 5] - frailty + T * effect + 0.7 * rng.standard_normal(len(T))
    return Study(Y, T, X, effect, cluster=cluster)


def sites(seed: int, n: int = 1000, slope: float = 0.6) -> Study:
    """A trial at sites of unequal size. Each has its own level, and its own effect with a standard deviation of 0.5."""
    rng, count = np.random.default_rng(seed), max(n // 35, 20)
    cluster, X = in_clusters(rng, 1 + rng.multinomial(n - count, rng.dirichlet(np.full(count, 2.0))))
    T, effect = coins(rng, np.full(n, 0.5)), 0.5 + slope * (X[:, 0] > 0)
    level, own = rng.normal(0, 0.5, (2, count))[:, cluster]
    Y = np.abs(X[:, 1]) + 0.5 * X[:, 4] + level + T * (effect + own) + rng.standard_normal(n)
    return Study(Y, T, X, effect, cluster=cluster)


def survey(seed: int, n: int = 1000) -> Study:
    """Half the sample is from a hidden stratum that is a tenth of the population, and gains 1.5 more."""
    rng = np.random.default_rng(seed)
    X, hidden = rng.standard_normal((n, 5)), np.arange(n) % 2
    T = coins(rng, expit(0.5 * X[:, 0]))
    Y = X[:, 0] + T * (0.5 + 0.5 * X[:, 1] + 1.5 * hidden) + rng.standard_normal(n)
    return Study(Y, T, X, 0.65 + 0.5 * X[:, 1], weights=9.0 - 8 * hidden)


def oversampled(seed: int, n: int = 1000) -> Study:
    """Rows are sampled by a covariate that modifies the effect, and by a hidden trait that does too."""
    rng = np.random.default_rng(seed)
    X, hidden = rng.standard_normal((n, 5)), rng.normal(0.5, 1, n)
    X[:, 1] += 0.6
    T, effect = coins(rng, expit(0.5 * X[:, 0] - 0.3 * X[:, 2])), 1 + np.tanh(X[:, 1])
    Y = X[:, 0] + np.cos(2 * X[:, 2]) + T * (effect + 0.5 * hidden) + rng.standard_normal(n)
    # These weights turn both shifted normals back into standard ones.
    return Study(Y, T, X, effect, weights=np.exp(-0.6 * X[:, 1] - 0.5 * hidden))


def case_control(seed: int, n: int = 1000) -> Study:
    """An event for about a tenth of the population, and a sample with as many cases as others."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((20 * n, 5))
    f, T = -2.3 + 0.8 * X[:, 0] + 0.4 * X[:, 1], coins(rng, expit(0.5 * X[:, 0]))
    Y, effect = coins(rng, expit(f - 0.6 * T)), expit(f - 0.6) - expit(f)
    rows = np.concatenate([rng.choice(np.flatnonzero(each == Y), n // 2, replace=False) for each in (0, 1)])
    return Study(1.0 * Y[rows], T[rows], X[rows], effect[rows], weights=1.0 * np.bincount(Y)[Y[rows]])


CLUSTERED: dict[str, Callable[..., Study]] = {"Schools": schools, "Repeated": repeated, "Sites": sites}
WEIGHTED: dict[str, Callable[..., Study]] = {"Survey": survey, "Oversampled": oversampled, "Case-control": case_control}
SAMPLING = CLUSTERED | WEIGHTED
