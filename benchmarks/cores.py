"""What a second core is worth: time by the clock, each fit in a process of its own. Run it on an idle machine."""

import time
import warnings
from contextlib import nullcontext
from unittest.mock import patch

from threadpoolctl import threadpool_limits

from benchmarks import ledger
from benchmarks.methods import ours
from benchmarks.problems.two_arms import PROBLEMS, TALL
from benchmarks.scale import SCORED_ROWS

UNHELD = "two threads in each library"  # What a fit would do if it left the libraries to themselves.
METHODS = {"one core": 1, "two cores": 2, UNHELD: 2}
PLAN = ["Hahn: 250", "Nie A: 500", "ACIC: 1000", "Wager: 2000", "Kinks: 10000", "Kinks: 100000", "Kinks: 1000000"]


def fit_and_score(problem: str, method: str, seed: int) -> dict[str, float]:
    name, rows = problem.split(": ")
    data = (PROBLEMS | TALL)[name](seed, int(rows))
    hold = patch("gpmix_nb._estimator.settings.one_thread", nullcontext) if method == UNHELD else nullcontext()
    with threadpool_limits(METHODS[method]), hold, warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        estimate = ours(data.Y, data.T, data.X, seed, rows=data.X[:SCORED_ROWS])
        costs = {"seconds": time.perf_counter() - start, "gigabytes": ledger.peak_gigabytes()}
    return ledger.score(data.effect[:SCORED_ROWS], estimate) | costs


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    jobs = [(problem, method, 0) for problem in PLAN for method in options.methods]
    table = ledger.run_missing(options.out / "cores.csv", jobs, ledger.apart(fit_and_score))
    print(table.pivot_table("seconds", "problem", "method").round(1).to_string())


if __name__ == "__main__":
    main()
