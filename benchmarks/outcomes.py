"""Events, counts, costs and times: the default fit beside BCF, BART and R's grf, with one thread each."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

import gpmix_nb as gm
from benchmarks import ledger, methods
from benchmarks.methods import SWEEPS, Estimate, from_draws, logistic_propensity, normal, run_grf
from benchmarks.problems.outcomes import OUTCOMES, Study

DATA_SETS = 10
OWN_SETS = 30  # Ours fits more, since ten say little about how often one interval covers.
SMALL, SMALL_ROWS, SMALL_SETS = "Spending, 800 rows", 800, 60


def ours(data: Study, seed: int, **options: object) -> Estimate:
    model = gm.GPMixture(random_state=seed, progress=False, **options)
    model.fit(data.Y, data.T, X=data.X, event=data.event, horizon=data.horizon)
    return Estimate(*model.effect_table().to_numpy().T, model.ate_interval())


def gaussian(data: Study, seed: int) -> Estimate:
    """The fit that ignores what the outcome is. For times it ignores censoring too, so only its seconds count."""
    return ours(
        Study(np.minimum(data.Y, data.horizon or np.inf), data.T, data.X, data.effect), seed, likelihood="gaussian"
    )


def probit(seed: int) -> dict[str, object]:
    from stochtree import OutcomeModel

    return {"random_seed": seed, "outcome_model": OutcomeModel("binary", "probit"), "sample_sigma2_global": False}


def bcf(data: Study, seed: int) -> Estimate:
    if len(np.unique(data.Y)) > 2:
        return methods.bcf(data.Y, data.T, data.X, seed)
    from stochtree import BCFModel

    model, T = BCFModel(), data.T.astype(float)
    model.sample(data.X, T, data.Y, logistic_propensity(data.X, T), general_params=probit(seed), **SWEEPS)
    effect = model.tau_hat_train.reshape(len(T), -1)
    untreated = model.y_hat_train - T[:, None] * effect
    return from_draws(ndtr(untreated + effect) - ndtr(untreated))


def bart(data: Study, seed: int) -> Estimate:
    if len(np.unique(data.Y)) > 2:
        return methods.bart(data.Y, data.T, data.X, seed)
    from stochtree import BARTModel

    model, T, X = BARTModel(), data.T, np.column_stack([data.X, logistic_propensity(data.X, data.T)])
    seen, flipped = np.column_stack([X, T]), np.column_stack([X, 1 - T])
    model.sample(seen, data.Y, X_test=flipped, general_params=probit(seed), **SWEEPS)
    return from_draws((2 * T - 1)[:, None] * (ndtr(model.y_hat_train) - ndtr(model.y_hat_test)))


def grf(data: Study, seed: int) -> Estimate:
    optional = {"event": data.event, "cluster": data.cluster, "weights": data.weights}
    columns = {"Y": data.Y, "T": data.T} | {name: 1 * each for name, each in optional.items() if each is not None}
    return normal(*run_grf(data.X, columns, seed, *filter(None, [data.horizon])).to_numpy().T)


def difference_in_means(data: Study, seed: int) -> Estimate:
    arms = [data.Y[arm == data.T] for arm in (0, 1)]
    sd = np.sqrt(sum(arm.var(ddof=1) / len(arm) for arm in arms))
    return normal(*np.outer([arms[1].mean() - arms[0].mean(), sd], np.ones(1 + len(data.Y))))


METHODS: dict[str, Callable[[Study, int], Estimate]] = {
    "gpmix": ours,
    "gpmix, Gaussian": gaussian,
    "BCF": bcf,
    "BART": bart,
    "grf": grf,
    "Difference in means": difference_in_means,
}


def fit_and_score(data: Study, method: str, seed: int) -> dict[str, float]:
    estimate, seconds = ledger.timed(lambda: METHODS[method](data, seed))
    return ledger.score(data.effect, estimate) | {"bias": np.mean(estimate.effect - data.effect), "seconds": seconds}


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    data = OUTCOMES["Spending"](seed, SMALL_ROWS) if problem == SMALL else OUTCOMES[problem](seed)
    return fit_and_score(data, method, seed)


def jobs() -> list[ledger.Job]:
    """BCF and BART take no censored times. The small experiment is for the bias of the average."""
    peers = {name: ["grf"] if make(0).horizon else ["grf", "BCF", "BART"] for name, make in OUTCOMES.items()}
    ourselves = ["gpmix", "gpmix, Gaussian"]
    return [
        *((name, method, seed) for seed in range(DATA_SETS) for name in OUTCOMES for method in ourselves + peers[name]),
        *((name, "gpmix", seed) for seed in range(DATA_SETS, OWN_SETS) for name in OUTCOMES),
        *((SMALL, method, seed) for seed in range(SMALL_SETS) for method in [*ourselves, "Difference in means"]),
    ]


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    wanted = [job for job in jobs() if job[1] in options.methods]
    table = ledger.run_missing(options.out / "outcomes.csv", wanted, measure)
    columns = ["error", "coverage", "bias", "ate_covered", "seconds"]
    print(table.groupby(["problem", "method"])[columns].mean().round(3).to_string())


if __name__ == "__main__":
    main()
