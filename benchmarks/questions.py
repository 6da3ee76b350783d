"""Do the answers to the analyst's questions hold up where the truth is known?

    python -m benchmarks.questions [--fresh] [--prior learned|paper] [--out CSV]

Each data set is fitted once and asked every question. A row is added to the CSV after each, so a run that is stopped
carries on where it left off. `nbs/7_studies/06_questions.ipynb` shows the results.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.problems.two_arms import PROBLEMS
from gpmix_nb.analysis.groups import _groups
from gpmix_nb.datasets import Simulated

RESULTS = ledger.RESULTS / "questions.csv"
KEY = ["prior", "problem", "rows", "seed"]
FIRST_SEED = 1000

# The problem, its rows, and the number of data sets for the learned prior and for the paper's, which is quicker.
# "Made constant" gives every row the problem's average effect.
PLAN = [
    ("Hahn constant", 250, 30, 40),
    ("Hahn constant", 1000, 4, 15),
    ("Null", 500, 15, 25),
    ("Heavy tails, made constant", 300, 20, 30),
    ("Skewed, made constant", 300, 20, 30),
    ("Poor overlap, made constant", 300, 15, 20),
    ("Nie A, made constant", 300, 12, 20),
    ("Case B, made constant", 250, 10, 20),
    ("Case B", 250, 20, 30),
    ("Hahn", 250, 15, 20),
    ("Hahn", 1000, 20, 30),
    ("Nie A", 500, 10, 20),
    ("Wager", 500, 12, 20),
    ("Thresholds", 400, 8, 15),
    ("Yes or no", 400, 8, 15),
]


def simulate(problem: str, rows: int, seed: int) -> Simulated:
    name, made_constant, _ = problem.partition(", made constant")
    data = PROBLEMS[name](seed, rows)
    if not made_constant:
        return data
    effect = np.full(rows, data.effect.mean())
    return replace(data, Y=data.Y + data.T * (effect - data.effect), effect=effect)


def covers(found, truth) -> float:
    """The share of the intervals in `found` that hold the truth."""
    return float(np.mean((found.lower <= truth) & (truth <= found.upper)))


def score_groups(model: gm.GPMixture, data: Simulated) -> dict[str, float]:
    """Coverage in the default groups of every covariate, and of the one that moves the true effect most."""
    scores = []
    for column in data.X.T:
        groups, contrasts = gm.group_effects(model, column), gm.group_contrasts(model, column)
        truth = pd.Series(data.effect).groupby(_groups(pd.Series(column), None)[0]).mean().set_axis(groups.index)
        differences = np.array([truth.loc[group] - truth.loc[versus] for group, versus in contrasts.index])
        width = (groups.upper - groups.lower).mean()
        scores.append([covers(groups, truth), covers(contrasts, differences), width, truth.std()])
    group, contrast, width, spread = np.transpose(scores)
    return {
        "group": group.mean(),
        "contrast": contrast.mean(),
        "modifier_group": group[spread.argmax()],
        "modifier_contrast": contrast[spread.argmax()],
        "group_width": width.mean(),
    }


def score(prior: str, problem: str, rows: int, seed: int) -> dict:
    """One row of the results. The paper's prior gets two-step propensities, as its joint sampler is slow."""
    data = simulate(problem, rows, seed)
    propensity = LogisticRegression() if prior == "paper" else None
    with warnings.catch_warnings(action="ignore", category=gm.GPMixWarning):
        model = gm.GPMixture(prior, progress=False).fit(data.Y, data.T, X=data.X, propensity=propensity)
    start = time.process_time()
    varies, rule = gm.heterogeneity(model), gm.policy(model, cost=float(data.effect.mean()))
    row = {"constant": np.ptp(data.effect) == 0, "detected": varies.detected, "p_value": varies.p_value}
    for on, whom in (("all", data.T >= 0), ("treated", data.T == 1), ("control", data.T == 0)):
        row[on] = covers(gm.average_effect(model, on), data.effect[whom].mean())
    row |= score_groups(model, data)
    row["size"] = covers(varies, round(data.effect.std(), 12))
    row["value"] = covers(rule, np.mean(rule.rows.treat * (data.effect - data.effect.mean())))
    return row | {"seconds": time.process_time() - start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fresh", action="store_true", help="discard the earlier results for these priors")
    parser.add_argument("--prior", choices=["learned", "paper"], help="run one prior only")
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    priors = [options.prior] if options.prior else ["learned", "paper"]
    if options.fresh and options.out.exists():
        earlier = ledger.read(options.out, KEY)
        ledger.write(options.out, earlier[~earlier.prior.isin(priors)])
    jobs = [
        (prior, problem, n, FIRST_SEED + k)
        for prior in priors
        for problem, n, learned, paper in PLAN
        for k in range(learned if prior == "learned" else paper)
    ]
    with threadpool_limits(1):
        table = ledger.run_missing(options.out, sorted(jobs, key=lambda job: job[3]), score, KEY)
    print(table.drop(columns="seed").groupby(KEY[:3]).mean().round(2).to_string())


if __name__ == "__main__":
    main()
