"""Problems that strain one assumption each: the default fit beside the peer that suits each best."""

from benchmarks import ledger, outcomes
from benchmarks.problems.hard import HARD
from benchmarks.problems.outcomes import OUTCOMES

FIRST_SEED = 3000  # No default was chosen on these.

# Each problem, its peer, and its number of data sets.
PLAN = [
    ("Conditions", "BCF", 6),
    ("Constant risk difference", "BART", 30),
    ("Wide risks", "BART", 30),
    ("Two shapes", "grf", 20),
    ("Cured", "grf", 20),
    ("Accelerated", "grf", 20),
]


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    return outcomes.fit_and_score((OUTCOMES | HARD)[problem](seed), method, seed)


def main() -> None:
    options = ledger.options(__doc__, ["gpmix", "BCF", "BART", "grf"])
    jobs = [
        (problem, method, FIRST_SEED + k)
        for problem, peer, count in PLAN
        for k in range(count)
        for method in ("gpmix", peer)
        if method in options.methods
    ]
    table = ledger.run_missing(options.out / "hard.csv", jobs, measure)
    print(table.groupby(["problem", "method"])[["error", "coverage", "ate_covered", "seconds"]].mean().round(3))


if __name__ == "__main__":
    main()
