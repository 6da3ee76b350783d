"""Error, coverage and time of the default fit beside BCF, BART and two causal forests, with one thread each."""

import numpy as np

from benchmarks import ledger
from benchmarks.methods import METHODS, ours
from benchmarks.problems.two_arms import PROBLEMS, ihdp_file

# How many data sets the peers fit.
DATA_SETS = dict.fromkeys(PROBLEMS, 5) | dict.fromkeys(["Hahn", "Hahn constant", "Nie A", "Null", "Wager"], 10)
DATA_SETS["IHDP"] = 20
OWN_SETS = 30  # Ours fits more, since ten say little about how often one interval covers.
HELD_OUT = "IHDP, held out"


def held_out(seed: int) -> dict[str, float]:
    """One IHDP replication, fitted without its 75 test rows and scored on both parts."""
    data = PROBLEMS["IHDP"](seed)
    test = ihdp_file()["is_test"][seed].astype(bool)
    estimate, seconds = ledger.timed(lambda: ours(data.Y[~test], data.T[~test], data.X[~test], seed, rows=data.X))
    squared = (estimate.effect - data.effect) ** 2
    parts = {"error": np.sqrt(squared[~test].mean()), "test_error": np.sqrt(squared[test].mean())}
    return ledger.score(data.effect, estimate) | parts | {"seconds": seconds}


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    if problem == HELD_OUT:
        return held_out(seed)
    data = PROBLEMS[problem](seed)
    estimate, seconds = ledger.timed(lambda: METHODS[method](data.Y, data.T, data.X, seed))
    return ledger.score(data.effect, estimate) | {"seconds": seconds}


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    jobs = [
        (problem, method, seed)
        for seed in range(OWN_SETS)
        for problem, count in DATA_SETS.items()
        for method in options.methods
        if seed < count or method == "gpmix"
    ]
    if "gpmix" in options.methods:
        jobs += [(HELD_OUT, "gpmix", seed) for seed in range(100)]
    table = ledger.run_missing(options.out / "accuracy.csv", jobs, measure)
    print(table.groupby(["problem", "method"])[["error", "coverage", "width", "seconds"]].mean().round(3).to_string())


if __name__ == "__main__":
    main()
