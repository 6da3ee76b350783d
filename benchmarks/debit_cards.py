"""Fit the study's methods to the paper's debit-card sample, for `nbs/7_studies/02_debit_cards.ipynb`.

    python benchmarks/debit_cards.py

It writes two files in nbs/7_studies/results. `debit_cards.csv` has every method's effect by income decile, where
decile 0 is the whole sample. `debit_cards_priors.csv` has three priors under three sets of covariates. Only averages
are written, since the household data state no licence.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpmix_nb as gm
from gpmix_nb._util.progress import track
from gpmix_nb.study._fits import METHODS, estimator

OUTCOME, TREATMENT = "spending1998", "debit_card1998"
COVARIATES = ["cash_inventory", "income", "interest_rate", "wealth", "num_of_banks"]
REPLICATES = 1000
TIGHT = gm.PaperPrior(kernel_h=gm.kernels.SquaredExponential(scale=0.5, length=1))
RESULTS = Path(__file__).parents[1] / "nbs" / "7_studies" / "results"


def fit(method: str, data: pd.DataFrame, covariates: list[str]) -> Any:
    """The method, fitted to spending in standard deviations. It estimates the propensities in its own way."""
    model = gm.GPMixture(TIGHT, progress=False) if method == "tight" else estimator(method, 0, REPLICATES)
    return model.fit(data[OUTCOME] / data[OUTCOME].std(), data[TREATMENT], X=data[covariates])


def summaries(fitted: Any, weights: dict[Any, np.ndarray]) -> Iterator[tuple[Any, float, float, float]]:
    """Each weighted sum of the households' effects: its name, its estimate and the ends of its 95% interval."""
    effect, draws = fitted.effect(), fitted.effect_draws()
    for name, weight in weights.items():
        yield name, effect @ weight, *np.quantile(draws @ weight, [0.025, 0.975])


def main() -> None:
    data = gm.datasets.load_shiw()
    decile = pd.qcut(data["income"], 10, labels=False).to_numpy() + 1
    members = {group: (decile == group) | (group == 0) for group in range(11)}
    means = {group: rows / rows.sum() for group, rows in members.items()}
    contrasts = {"average": means[0], "top minus bottom": means[10] - means[1]}
    sets = {
        "five": COVARIATES,
        "five and earlier spending": [*COVARIATES, "spending1995"],
        "all thirteen": [name for name in data if name not in (OUTCOME, TREATMENT)],
    }
    priors = ["paper", "tight", "learned"]
    jobs = [(method, name) for name in sets for method in priors]
    jobs += [(method, "five") for method in METHODS if method not in priors]

    by_decile, by_prior = [], []
    for method, name in track(jobs, "Fits", "auto"):
        fitted = fit(method, data, sets[name])
        if name == "five":
            by_decile += [(method, *row) for row in summaries(fitted, means)]
        if method in priors:
            by_prior += [(method, name, *row) for row in summaries(fitted, contrasts)]
    for file, rows, keys in (
        ("debit_cards.csv", by_decile, ["method", "decile"]),
        ("debit_cards_priors.csv", by_prior, ["method", "covariates", "quantity"]),
    ):
        pd.DataFrame(rows, columns=[*keys, "effect", "lower", "upper"]).round(4).to_csv(RESULTS / file, index=False)


if __name__ == "__main__":
    main()
