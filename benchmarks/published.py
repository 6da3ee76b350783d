"""The effect row by row, on the test rows of RealCause and ACIC 2016, as Balazadeh and others (2025) score it."""

import numpy as np

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.methods import Estimate
from benchmarks.problems.two_arms import acic_instance, data_path
from gpmix_nb._util.records import Array

DATA_SETS = 10
ACIC = "ACIC 2016"
REALCAUSE = {"RealCause PSID": "psid", "RealCause CPS": "cps"}


def realcause(name: str, seed: int) -> tuple[Array, ...]:
    """Y, T, X, each row's own effect and its mean effect, in thousands of dollars; and which rows are the test."""
    data = np.load(data_path(f"realcause/{name}.npz"))
    Y, own, mean = (each.astype(float) / 1000 for each in (data["y"][seed], data["ite"][seed], data["cate_mc"]))
    return Y, data["t"][seed], data["x"].astype(float), own, mean, data["is_test"][seed].astype(bool)


def acic(seed: int) -> tuple[Array, ...]:
    """The same for one of causallib's ten instances. The test is the last tenth of its rows, once they are permuted."""
    data = acic_instance(1 + seed)
    order = np.random.default_rng(42 + seed).permutation(len(data.Y))
    test = np.isin(np.arange(len(order)), order[int(0.9 * len(order)) :])
    return data.Y, data.T, data.X, data.effect, data.effect, test


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    """`test_error` is against the rows' own effects. The other scores are against their mean effects."""
    Y, T, X, own, mean, test = acic(seed) if problem == ACIC else realcause(REALCAUSE[problem], seed)
    model = gm.GPMixture(random_state=seed, progress=False)
    _, seconds = ledger.timed(lambda: model.fit(Y[~test], T[~test], X=X[~test]))
    estimate = Estimate(*model.effect_table(X[test]).to_numpy().T, model.ate_interval(X[test]))
    test_error = np.sqrt(np.mean((estimate.effect - own[test]) ** 2))
    return ledger.score(mean[test], estimate) | {"test_error": test_error, "seconds": seconds}


def main() -> None:
    options = ledger.options(__doc__, ["gpmix"])
    jobs = [(problem, "gpmix", seed) for problem in [*REALCAUSE, ACIC] for seed in range(DATA_SETS)]
    table = ledger.run_missing(options.out / "published.csv", jobs, measure)
    print(table.groupby("problem")[["test_error", "coverage", "ate_covered", "seconds"]].mean().round(3).to_string())


if __name__ == "__main__":
    main()
