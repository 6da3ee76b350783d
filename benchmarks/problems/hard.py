"""Problems that each strain one assumption of the default model. `HARD[name](seed, n=None)` gives a data set."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtr

from benchmarks.problems.outcomes import Study, coins, covariates, events
from benchmarks.problems.sampling import in_clusters
from gpmix_nb._util.records import Array
from gpmix_nb.datasets import load_401k


def observed(rng: np.random.Generator, X: Array, e: Array, f0: Array, effect: Array, noise: Array) -> Study:
    T = coins(rng, e)
    return Study(f0 + T * effect + noise, T, X, effect)


def conditions(seed: int, n: int | None = None) -> Study:
    """Like a register: forty skewed, counted and categorical covariates, and an effect made of yes-or-no conditions."""
    rng = np.random.default_rng(seed)
    n = n or 5000
    latent = 0.9 * rng.standard_normal((n, 34)) + 0.45 * rng.standard_normal((n, 1))
    amounts = np.exp(latent[:, :14])
    counts = rng.poisson(np.exp(0.6 * latent[:, 14:22]))
    flags = latent[:, 22:] > 0.6
    region = rng.choice(7, n, p=np.arange(1, 8) / 28)
    X = np.column_stack([amounts, counts, flags, np.eye(7)[region, 1:]])
    a, c = amounts.T, counts.T
    f0 = (
        np.log(a[0]) + np.sqrt(a[1]) + 0.3 * c[0] + flags[:, 0] * (a[2] > 1.5) + 0.8 * (a[3] < 0.5) + 0.5 * (region > 4)
    )
    effect = 0.8 * (a[4] > 1.2) * (c[1] > 0) - 0.7 * flags[:, 1] * (a[0] < 1) + 0.6 * (region == 5) * (a[5] < 2)
    e = expit(0.5 * np.log(a[0]) + 0.5 * flags[:, 0] - 0.4 * (c[1] > 1) - 0.4)
    return observed(rng, X, e, f0, effect, rng.standard_normal(n))


def weak_confounders(seed: int, n: int | None = None, columns: int = 30) -> Study:
    """Many covariates, each of which moves the outcome a little and the treatment a little, the same way."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n or 400, columns))
    total = X.sum(axis=1) / np.sqrt(columns)
    return observed(rng, X, expit(total), 0.6 * total + X[:, 0], 0.5 + 0.3 * X[:, 1], rng.standard_normal(len(X)))


def stranded(seed: int, n: int | None = None) -> Study:
    """Past a point in one covariate, everybody is treated. The effect bends there, by an amount drawn for each seed."""
    rng, X = covariates(seed, n or 400)
    effect = 1 + rng.normal(0, 0.4) * np.logaddexp(0, 2 * X[:, 0]) / 2
    e = np.where(X[:, 0] > 0.5, 1, 0.5)
    return observed(rng, X, e, X[:, 0] + np.sin(X[:, 1]), effect, 0.5 * rng.standard_normal(len(X)))


def noisy_gainers(seed: int, n: int | None = None) -> Study:
    """A trial in which the rows with the noisiest outcomes gain most."""
    rng, X = covariates(seed, n or 600)
    size = np.exp(0.7 * X[:, 0])
    noise = 1.5 * size * rng.standard_normal(len(X))
    return observed(rng, X, np.full(len(X), 0.5), X[:, 1] + 0.5 * X[:, 0], 0.4 * size, noise)


def fortunes(seed: int, n: int | None = None) -> Study:
    """Like savings: the noise grows with a covariate, and is so skewed that a few rows make most of its variance."""
    rng, X = covariates(seed, n or 6000)
    noise = np.exp(0.7 * X[:, 0]) * (rng.lognormal(0, 1.5, len(X)) - np.exp(1.5**2 / 2))
    return observed(rng, X, expit(0.6 * X[:, 0] - 0.4), 2 * X[:, 0], 1 + 0.5 * X[:, 0], noise)


def savings(seed: int, n: int | None = None) -> Study:
    """Real households and their financial assets, in thousands of dollars. The treatment and its effect are made up."""
    rng = np.random.default_rng(seed)
    households = load_401k().sample(n or 500, random_state=rng)
    X = households.drop(columns=["net_financial_assets", "eligible"]).to_numpy(float)
    e = 0.2 + 0.4 * households.income.rank(pct=True).to_numpy()
    effect = 2 + 0.15 * households.income.to_numpy()
    return observed(rng, X, e, households.net_financial_assets.to_numpy(), effect, np.zeros(len(X)))


def mostly_unchanged(seed: int, n: int | None = None) -> Study:
    """A change in a balance, which is zero for nine rows in ten and can be negative. The treatment does nothing."""
    rng, X = covariates(seed, n or 300)
    change = coins(rng, expit(-2.4 + 0.5 * X[:, 0])) * rng.normal(1, 2, len(X))
    return observed(rng, X, expit(0.4 * X[:, 0]), np.zeros(len(X)), np.zeros(len(X)), change)


def wide_risks(seed: int, n: int | None = None) -> Study:
    """Risks run from near 0 to near 0.8, and every row's rises by 0.2."""
    rng, X = covariates(seed, n or 1000)
    risk = 0.02 + 0.76 * ndtr(1.1 * X[:, 0] - 0.7 * X[:, 2] + 0.8 * X[:, 7] - 0.6)
    return events(rng, X, expit(0.4 * X[:, 0] + 0.4 * X[:, 1]), risk, risk + 0.2)


def large_sites(seed: int, n: int | None = None) -> Study:
    """A trial at thirty sites, where the larger sites gain more. A row's effect is that of its share of the sites."""
    rng = np.random.default_rng(seed)
    sizes = 2 + rng.poisson(((n or 600) / 30 - 2) * np.geomspace(0.1, 3.5, 30))
    cluster, X = in_clusters(rng, sizes)
    own = 0.5 * np.log(sizes)[cluster]
    T = coins(rng, np.full(len(X), 0.5))
    Y = X[:, 0] + rng.normal(0, 0.4, 30)[cluster] + T * (own + 0.4 * X[:, 1]) + rng.standard_normal(len(X))
    return Study(Y, T, X, own.mean() + 0.4 * X[:, 1], cluster=cluster)


def followed(rng: np.random.Generator, X: Array, T: Array, time_at: Callable, dropout: Array, horizon: float) -> Study:
    """Censored times. `time_at(u, t)` is each row's time under the treatment t, at the quantile u of its own times."""
    quantiles = (np.arange(400) + 0.5)[:, None] / 400
    lived = [np.minimum(time_at(quantiles, t), horizon).mean(axis=0) for t in (0, 1)]
    time = time_at(rng.random(len(X)), T)
    return Study(np.minimum(time, dropout), T, X, lived[1] - lived[0], time <= dropout, horizon)


def two_shapes(seed: int, n: int | None = None) -> Study:
    """One kind of row has a falling hazard and the other a rising one. The first drops out sooner if treated."""
    rng, X = covariates(seed, n or 1000)
    T = coins(rng, expit(0.4 * X[:, 0]))
    shape = np.where(X[:, 6], 0.6, 3)

    def time_at(u: Array, t: Array) -> Array:
        return 4 * np.exp(-0.3 * X[:, 0] + 0.25 * t) * (-np.log(u)) ** (1 / shape)

    return followed(rng, X, T, time_at, rng.exponential(np.where(X[:, 6] * T, 4, 15)), 6)


def cured(seed: int, n: int | None = None) -> Study:
    """Some rows never have the event. The treatment cures more, and other covariates say how soon the rest fail."""
    rng, X = covariates(seed, n or 1000)
    T = coins(rng, np.full(len(X), 0.5))

    def time_at(u: Array, t: Array) -> Array:
        share = expit(0.8 - 0.8 * X[:, 0] - t * (0.7 + 0.5 * X[:, 1]))
        return np.where(u < share, np.exp(0.7 * X[:, 2]) * (-np.log1p(-(u / share).clip(max=1 - 1e-12))) ** 0.6, np.inf)

    return followed(rng, X, T, time_at, rng.uniform(1, 10, len(X)), 5)


def accelerated(seed: int, n: int | None = None) -> Study:
    """Log-logistic times, which the covariates and the treatment stretch. Hazard ratios fade towards one."""
    rng, X = covariates(seed, n or 1000)
    T = coins(rng, expit(0.5 * X[:, 0] - 0.3 * X[:, 1]))

    def time_at(u: Array, t: Array) -> Array:
        return np.exp(1 - 0.8 * X[:, 0] + 0.4 * X[:, 3] + t * (0.3 + 0.4 * X[:, 7])) * (u / (1 - u)) ** 0.35

    return followed(rng, X, T, time_at, rng.exponential(10 * np.exp(-0.5 * X[:, 0])), 6)


HARD: dict[str, Callable[..., Study]] = {
    "Conditions": conditions,
    "Weak confounders": weak_confounders,
    "Stranded": stranded,
    "Noisy gainers": noisy_gainers,
    "Fortunes": fortunes,
    "Savings": savings,
    "Mostly unchanged": mostly_unchanged,
    "Wide risks": wide_risks,
    "Large sites": large_sites,
    "Two shapes": two_shapes,
    "Cured": cured,
    "Accelerated": accelerated,
}
