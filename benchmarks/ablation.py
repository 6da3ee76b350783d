"""What each device of the default model is worth: the same data sets, fitted with it and without it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.field import nie_and_wager
from benchmarks.methods import Estimate
from benchmarks.problems.hard import HARD, weak_confounders
from benchmarks.problems.outcomes import OUTCOMES, Study
from benchmarks.problems.sampling import SAMPLING, schools
from benchmarks.problems.two_arms import PROBLEMS, TALL
from gpmix_nb._learned.bases.additive import additive_groups
from gpmix_nb._learned.likelihood.gaussian import gaussian
from gpmix_nb._learned.sampling.traits import Traits

FIRST_SEED = 2000  # No default was chosen on these.
SCORED_ROWS = 3000
WHOLE = "gpmix"
EVERY = PROBLEMS | TALL | OUTCOMES | SAMPLING | HARD
EVERY["IHDP"] = lambda seed, n: PROBLEMS["IHDP"](seed - FIRST_SEED + 50)
EVERY["Nie D"] = partial(nie_and_wager, "D, 6 covariates")
EVERY["Six schools"] = partial(schools, count=6)
EVERY["500 covariates"] = partial(weak_confounders, columns=500)

# Each problem with its rows, and its number of data sets.
DATA_SETS = {
    "Stranded: 300": 100,
    "Poor overlap: 300": 20,
    "Noisy gainers: 400": 30,
    "Skewed: 400": 20,
    "Savings: 500": 160,
    "Fortunes: 6000": 24,
    "Heavy tails: 400": 20,
    "Mostly unchanged: 200": 30,
    "Survey: 300": 20,
    "Oversampled: 300": 20,
    "Case-control: 300": 20,
    "Thresholds: 400": 12,
    "Wager: 400": 12,
    "Wager: 1200": 10,
    "Conditions: 5000": 4,
    "ACIC: 3000": 10,
    "IHDP: 747": 10,
    "Nie D: 400": 20,
    "Kinks: 50000": 3,
    "Smooth: 50000": 3,
    "500 covariates: 200": 10,
    "Wide risks: 500": 16,
    "Event: 500": 16,
    "Repeated: 400": 12,
    "Large sites: 400": 30,
    "Six schools: 1200": 16,
    "Two shapes: 600": 16,
    "Cured: 600": 12,
}


def stand_in(other: object, *names: str) -> Callable[[], list[AbstractContextManager]]:
    """Patches that put `other` in the place of each of these parts of the default model."""
    return lambda: [patch(f"gpmix_nb._learned.{name}", other) for name in names]


def nothing(*arguments: object) -> list:
    return []


def unchanged(first: object, *others: object, **named: object) -> object:
    return first


def traits_times(factors: list[int], whole: Callable = Traits.__call__) -> Callable:
    return stand_in(lambda *arguments: whole(*arguments) * factors, "sampling.traits.Traits.__call__")


# Each device, what switches it off, and the problems that it could touch.
DEVICES = {
    "Odds against an arm": (
        stand_in(nothing, "learning.overlap_blocks", "pilot.overlap_blocks"),
        ["Stranded: 300", "Poor overlap: 300"],
    ),
    "Restoring the mean": (
        stand_in(lambda *_: np.zeros(0), "likelihood.gaussian.Gaussian.totals"),
        ["Noisy gainers: 400", "Skewed: 400", "Survey: 300"],
    ),
    "Tempering": (
        stand_in(lambda weights, _: 1 / weights.mean(), "sampling.weights.tempering"),
        ["Survey: 300", "Oversampled: 300", "Case-control: 300"],
    ),
    "Variance function": (
        stand_in(unchanged, "likelihood.gaussian._reweight"),
        ["Noisy gainers: 400", "Skewed: 400"],
    ),
    "Variance from a larger sample": (
        stand_in(lambda rows, prior, _: gaussian(rows, prior), "likelihood.choice.gaussian"),
        ["Fortunes: 6000"],
    ),
    "Variance before the search": (
        stand_in(lambda likelihood, fit: likelihood.adapt(fit.searched(60)), "likelihood.gaussian.Gaussian.learn"),
        ["Savings: 500", "Skewed: 400"],
    ),
    "Limiting outliers": (
        stand_in(unchanged, "likelihood.gaussian._limit_outliers"),
        ["Heavy tails: 400", "Mostly unchanged: 200"],
    ),
    "Ties": (
        stand_in(lambda rows: np.zeros((2, rows.stratum.max() + 1)), "likelihood.gaussian.tie_prior"),
        ["Mostly unchanged: 200"],
    ),
    "Rules": (
        lambda: stand_in(unchanged, "learning.add_rules")() + stand_in(lambda *_: (None, []), "pilot.wider_rules")(),
        ["Thresholds: 400", "Wager: 400", "Conditions: 5000", "Kinks: 50000"],
    ),
    "Index": (
        stand_in(nothing, "learning.index_blocks", "terms.nystrom.index_blocks"),
        ["IHDP: 747", "Nie D: 400"],
    ),
    "Pairs": (
        stand_in(nothing, "terms.nystrom.interacting_pairs"),
        ["Kinks: 50000", "Smooth: 50000", "Conditions: 5000"],
    ),
    "Finer curves": (stand_in(0, "terms.nystrom._FINE_COLUMNS"), ["ACIC: 3000", "Kinks: 50000"]),
    "Screening the curves": (
        stand_in(lambda rows, y: additive_groups(rows), "learning.screened_groups"),
        ["500 covariates: 200"],
    ),
    "Prognosis": (
        stand_in(nothing, "learning.prognosis_blocks"),
        ["Wide risks: 500", "Event: 500"],
    ),
    "A cluster's propensity": (traits_times([0, 1]), ["Repeated: 400", "Large sites: 400"]),
    "A cluster's size": (traits_times([1, 0]), ["Large sites: 400", "Repeated: 400"]),
    "Hazards' shapes": (
        stand_in(lambda *_: None, "likelihood.survival.shape_classes"),
        ["Two shapes: 600", "Cured: 600"],
    ),
    "Averaging among many rows": (
        stand_in(lambda mode, run: [mode.solution.draw(run.draws, run.rng)], "many_rows.average_over_scales"),
        ["Wager: 1200", "Six schools: 1200"],
    ),
}


def ours(data: Study, seed: int) -> tuple[Estimate, float]:
    """The effects at the first rows, and the average over all."""
    model = gm.GPMixture(random_state=seed, progress=False)
    given = {"event": data.event, "horizon": data.horizon, "groups": data.cluster, "sample_weight": data.weights}
    model.fit(data.Y, data.T, X=data.X, **given)
    return Estimate(*model.effect_table(data.X[:SCORED_ROWS]).to_numpy().T, model.ate_interval()), model.ate()


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    """`method` is the device that is switched off, or `WHOLE`."""
    name, rows = problem.split(": ")
    data = EVERY[name](seed, int(rows))
    data = data if isinstance(data, Study) else Study(data.Y, data.T, data.X, data.effect)
    with ExitStack() as stack:
        for switch in [] if method == WHOLE else DEVICES[method][0]():
            stack.enter_context(switch)
        (estimate, average), seconds = ledger.timed(lambda: ours(data, seed))
    truth = np.average(data.effect, weights=data.weights)
    lower, upper = estimate.ate_interval
    of_average = {"bias": average - truth, "ate_covered": float(lower <= truth <= upper), "ate_width": upper - lower}
    return (
        ledger.score(data.effect[:SCORED_ROWS], replace(estimate, ate_interval=None))
        | of_average
        | {"seconds": seconds}
    )


def jobs() -> list[ledger.Job]:
    pairs = [(problem, WHOLE) for problem in DATA_SETS]
    pairs += [(problem, device) for device, (_, problems) in DEVICES.items() for problem in problems]
    return [(problem, method, FIRST_SEED + k) for problem, method in pairs for k in range(DATA_SETS[problem])]


def main() -> None:
    options = ledger.options(__doc__, [WHOLE, *DEVICES])
    table = ledger.run_missing(
        options.out / "ablation.csv", [job for job in jobs() if job[1] in options.methods], measure
    )
    print(table.drop(columns="seed").groupby(["problem", "method"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
