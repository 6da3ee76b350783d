"""Error, coverage, time and memory from 1,200 to 1,000,000 rows. Each fit has one thread and a process of its own."""

from functools import partial
from unittest.mock import patch

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.field import nie_and_wager
from benchmarks.methods import Estimate, bcf, forest, grf, ours
from benchmarks.problems.two_arms import PROBLEMS, TALL
from gpmix_nb._learned.accumulator import Accumulator
from gpmix_nb._learned.solver.sums import Sums
from gpmix_nb._util.records import Array
from gpmix_nb.samplers.posterior import Problem

SCORED_ROWS = 20_000
LARGE = TALL | {"Nie B": partial(nie_and_wager, "B, 20 covariates")}
# At this size 1,000 trees take most of an hour. So the forest has EconML's default of 100, and quick nuisance models.
BOOSTED = {
    "model_y": HistGradientBoostingRegressor(random_state=0),
    "model_t": HistGradientBoostingClassifier(random_state=0),
}


def clustered(Y: Array, T: Array, X: Array, seed: int, rows: Array) -> Estimate:
    """The rows are dealt into clusters of ten, each of which adds its own level and effect, and then fitted."""
    rng = np.random.default_rng([seed, 1])
    cluster, (level, own) = rng.permutation(len(Y)) // 10, rng.normal(0, [[0.5], [0.25]], (2, len(Y) // 10))
    Y = Y + level[cluster] + T * own[cluster]
    model = gm.GPMixture(random_state=seed, progress=False).fit(Y, T, X=X, groups=cluster)
    return Estimate(model.effect(rows), *model.effect_interval(rows), model.ate_interval(rows))


METHODS = {
    "clustered": clustered,
    "gpmix": ours,
    "exact": partial(ours, sampler="mode"),
    "features": partial(ours, sampler="features"),
    "BCF": bcf,
    "Causal forest": partial(forest, n_estimators=100, **BOOSTED),
    "grf": grf,
}
# The problem and its rows, the methods, and the number of data sets.
PLAN = [
    *((f"{name}: {rows}", ["gpmix"], 1) for rows in (100_000, 1_000_000) for name in LARGE),
    *((f"Smooth: {rows}", ["clustered"], 1) for rows in (100_000, 1_000_000)),
    *((f"ACIC: {rows}", ["gpmix", "BCF", "grf"], 5) for rows in (1200, 4802)),
    *((f"{name}: 2000", ["exact", "features"], 3) for name in ("Hahn", "Nie A", "Wager", "Thresholds", "ACIC")),
    ("Kinks: 100000", ["Causal forest", "grf"], 1),
]


def multiply_rate() -> float:
    """The machine's multiplications a second, in a large product of matrices."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    return 2000**3 / min(ledger.timed(lambda: matrix @ matrix)[1] for _ in range(3))


def fit_and_score(problem: str, method: str, seed: int) -> dict[str, float]:
    name, rows = problem.split(": ")
    data, profile, add_up = (PROBLEMS | LARGE)[name](seed, int(rows)), {}, Accumulator.__call__

    def watched(accumulator: Accumulator, part: Problem, progress: bool = False) -> Sums:
        sums, seconds = ledger.timed(lambda: add_up(accumulator, part, progress))
        # The products are symmetric, so only half of each is computed.
        work = sum(count * len(product) ** 2 / 2 for count, product in zip(sums.rows, sums.products))
        profile.update(features=max(map(len, sums.products)), pass_seconds=seconds, pass_rate=work / seconds)
        return sums

    options = {"rows": data.X[:SCORED_ROWS]} if len(data.Y) > SCORED_ROWS else {}
    with patch.object(Accumulator, "__call__", watched):
        estimate, seconds = ledger.timed(lambda: METHODS[method](data.Y, data.T, data.X, seed, **options))
    costs = {"seconds": seconds, "gigabytes": ledger.peak_gigabytes(), "machine_rate": multiply_rate()}
    return ledger.score(data.effect[:SCORED_ROWS], estimate) | costs | profile


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    jobs = [(problem, method, seed) for problem, methods, count in PLAN for seed in range(count) for method in methods]
    wanted = [job for job in jobs if job[1] in options.methods]
    table = ledger.run_missing(options.out / "scale.csv", wanted, ledger.apart(fit_and_score))
    measures = ["error", "coverage", "seconds", "gigabytes"]
    print(table.groupby(["problem", "method"])[measures].mean().round(3).to_string())


if __name__ == "__main__":
    main()
