"""The table of results on the book's first page and in the README, as Markdown, from the stored benchmarks."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean


def results(name):
    return pd.read_csv(Path(__file__).parent / "results" / f"{name}.csv")


def line(label, page, fits, peers):
    error, coverage = (fits.pivot_table(measure, "problem", "method") for measure in ("error", "coverage"))
    ratio = (error.gpmix / error[peers].min(axis=1)).dropna()
    return row(f"{len(ratio)} problems {label}", page, ", ".join(peers), ratio, coverage.gpmix[ratio.index].mean())


def row(label, page, rivals, ratio, coverage):
    worst = f"{ratio.max():.2f}" if len(ratio) > 1 else ""
    return f"| [{label}]({page}) | {rivals} | {gmean(ratio):.2f} | {worst} | {coverage:.2f} |"


field, entries, plain, tall = results("field"), results("acic_entries"), results("accuracy"), results("scale")
acic = field[field.problem == "ACIC 2016"]
challenge = np.array([(acic.treated_error**2).mean() ** 0.5 / entries.error.min()])
theirs = field[field.problem.isin(results("nie_and_wager").problem)].groupby("problem")[["mse", "coverage"]].mean()
squared = theirs.mse / results("nie_and_wager").set_index("problem").mse
plain = plain[plain.groupby(["problem", "seed"]).method.transform("size") == 5]
seconds = plain.pivot_table("seconds", "problem", "method")
million = tall[tall.problem.str.endswith(": 1000000") & (tall.method == "gpmix")]
lines = [
    "| Benchmark | Against the best of | Our error ÷ theirs | At worst | Our 95% intervals cover |",
    "| --- | --- | --- | --- | --- |",
    row(
        "The 2016 ACIC challenge",
        "7_studies/10_field.ipynb",
        f"{len(entries)} entries",
        challenge,
        acic.treated_covered.mean(),
    ),
    row(
        "Nie and Wager's set-ups",
        "7_studies/10_field.ipynb",
        "17 learners, in squared error",
        squared,
        theirs.coverage.mean(),
    ),
    line(
        "with two arms",
        "7_studies/04_benchmark.ipynb",
        plain[~plain.problem.str.match("Case")],
        ["BCF", "BART", "Causal forest", "grf"],
    ),
    line(
        "with events, counts, costs or times",
        "7_studies/07_outcomes.ipynb",
        results("outcomes"),
        ["BCF", "BART", "grf"],
    ),
    line(
        "with clusters or weights",
        "7_studies/08_sampling.ipynb",
        results("sampling").query("seed < 10"),
        ["BCF", "grf"],
    ),
    line(
        "with several arms or a dose", "7_studies/09_treatments.ipynb", results("treatments"), ["BART", "grf", "EconML"]
    ),
    "",
    "Others designed the first two, and we chose the rest. **The defaults were chosen on all these problems,**",
    "so expect smaller margins on yours. These figures, and the studies', are of the default model of release db7bec8.",
    "Today's differs from it, most of all past 1,000 rows, and has not yet been measured on them.",
    f"With two arms, a fit takes {gmean(seconds.gpmix / seconds.BCF):.2f} of BCF's time.",
    f"[A million rows](7_studies/05_scale.ipynb) by 20 take {million.seconds.max() / 60:.0f} minutes on one thread,",
    f"in {million.gigabytes.max():.1f} GB.",
]
TABLE = "\n".join(lines)
