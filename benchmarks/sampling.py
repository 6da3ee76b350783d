"""Clustered and weighted rows: the default fit beside R's grf and BCF, with one thread each.

Problems of 1,000 rows measure error and time. Many small ones measure how often the average's interval covers, and how
often `heterogeneity` finds variation in a constant effect.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.methods import SWEEPS, Estimate, from_draws, logistic_propensity
from benchmarks.outcomes import grf
from benchmarks.problems.outcomes import Study
from benchmarks.problems.sampling import CLUSTERED, SAMPLING, schools

DATA_SETS, SMALL_SETS, SMALL_ROWS = 10, 70, 400
# Each small problem has seeds of its own, so that its misses are independent of the others'.
SMALL = {f"{name}, small": partial(make, n=SMALL_ROWS) for name, make in SAMPLING.items()}
SMALL["Twelve schools"] = partial(schools, n=300, count=12)
CONSTANT = {f"{name}, constant": partial(make, n=SMALL_ROWS, slope=0) for name, make in CLUSTERED.items()}
PROBLEMS = SAMPLING | SMALL | CONSTANT


def fitted(data: Study, seed: int, aware: bool = True) -> gm.GPMixture:
    given = {"groups": data.cluster, "sample_weight": data.weights} if aware else {}
    return gm.GPMixture(random_state=seed, progress=False).fit(data.Y, data.T, X=data.X, **given)


def ours(data: Study, seed: int, aware: bool = True) -> Estimate:
    model = fitted(data, seed, aware)
    return Estimate(*model.effect_table().to_numpy().T, model.ate_interval())


def bcf(data: Study, seed: int) -> Estimate:
    """BCF with a random intercept and a random effect of treatment. A row's effect is that of an average cluster."""
    from stochtree import BCFModel

    model, random = BCFModel(), {"model_spec": "intercept_plus_treatment"}
    given = data.X, data.T.astype(float), data.Y, logistic_propensity(data.X, data.T)
    options = {"general_params": {"random_seed": seed}, "random_effects_params": random}
    model.sample(*given, rfx_group_ids_train=data.cluster, **options, **SWEEPS)
    return from_draws(model.tau_hat_train.reshape(len(data.Y), -1))


METHODS: dict[str, Callable[[Study, int], Estimate]] = {
    "gpmix": ours,
    "gpmix, unaware": partial(ours, aware=False),
    "grf": grf,
    "BCF": bcf,
}


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    data = PROBLEMS[problem](seed)
    if problem in CONSTANT:
        return {"detected": ledger.timed(lambda: float(gm.heterogeneity(fitted(data, seed)).detected))[0]}
    estimate, seconds = ledger.timed(lambda: METHODS[method](data, seed))
    bias = np.average(estimate.effect - data.effect, weights=data.weights)
    return ledger.score(data.effect, estimate, data.weights) | {"bias": bias, "seconds": seconds}


def jobs() -> list[ledger.Job]:
    """BCF takes no sampling weights."""
    found: list[ledger.Job] = []
    for name in SAMPLING:
        methods = [method for method in METHODS if method != "BCF" or name in CLUSTERED]
        found += [(name, method, seed) for seed in range(DATA_SETS) for method in methods]
    for place, name in enumerate(SMALL | CONSTANT, 1):
        seeds = range(1000 * place, 1000 * place + (200 if name == "Twelve schools" else SMALL_SETS))
        found += [(name, method, seed) for seed in seeds for method in ["gpmix", *["grf"] * (name in SMALL)]]
    return found


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    wanted = [job for job in jobs() if job[1] in options.methods]
    table = ledger.run_missing(options.out / "sampling.csv", wanted, measure)
    print(table.drop(columns="seed").groupby(["problem", "method"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
