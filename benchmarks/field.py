"""Benchmarks that others designed: the 2016 ACIC challenge, and Nie and Wager's four set-ups."""

import re

import numpy as np
import pandas as pd
from scipy.special import expit

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.problems.two_arms import MissingData, data_path, observe
from gpmix_nb import metrics
from gpmix_nb.datasets import Simulated

ACIC, SETTINGS = "ACIC 2016", range(1, 78)  # Defaults may be chosen on the odd settings only.
SET_UPS = [f"{letter}, {columns} covariates" for letter in "ABCD" for columns in (6, 12)]
CONSTANT = "A, 6 covariates, constant effect"
DATA_SETS, ROWS, FRESH_ROWS = 30, 500, 2000


def nie_and_wager(problem: str, seed: int, n: int) -> Simulated:
    """One of the set-ups of Nie and Wager (2021), in which y = b + (t - 1/2) g + noise."""
    letter, columns = problem[0], int(re.findall(r"\d+", problem)[0])
    rng = np.random.default_rng([seed, ord(letter), columns, n])
    X = rng.random((n, columns)) if letter == "A" else rng.standard_normal((n, columns))
    x1, x2, x3, x4, x5 = X.T[:5]
    wave, three, two = np.sin(np.pi * x1 * x2), np.maximum(x1 + x2 + x3, 0), np.maximum(x4 + x5, 0)
    b, e, g = {
        "A": (wave + 2 * (x3 - 0.5) ** 2 + x4 + x5 / 2, wave.clip(0.1, 0.9), (x1 + x2) / 2),
        "B": (np.maximum(x1 + x2, x3).clip(0) + two, np.full(n, 0.5), x1 + np.logaddexp(0, x2)),
        "C": (2 * np.logaddexp(0, x1 + x2 + x3), expit(-x2 - x3), np.ones(n)),
        "D": ((three + two) / 2, 1 / (1 + np.exp(-x1) + np.exp(-x2)), three - two),
    }[letter]
    g = np.full(n, 0.5) if problem == CONSTANT else g
    return observe(rng, X, e, b - g / 2, g)


def acic_setting(setting: int) -> pd.DataFrame:
    """The first replication of a setting, with each row's true `effect`."""
    table = pd.read_csv(data_path(f"acic2016/{setting:02d}_001.csv.gz"))
    return table.assign(effect=table["mu.1"] - table["mu.0"])


def scored(name: str, truth: float, estimate: float, lower: float, upper: float, unit: float = 1) -> dict[str, float]:
    """An average's signed error and the length of its interval, in this unit, and whether the interval covers."""
    values = (estimate - truth) / unit, (upper - lower) / unit, float(lower <= truth <= upper)
    return dict(zip([f"{name}_error", f"{name}_width", f"{name}_covered"], values))


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    """Effects are scored on fresh rows, or for ACIC on the rows of the fit and in units of the outcome's sd."""
    if problem == ACIC:
        table, X = acic_setting(seed), pd.read_csv(data_path("acic2016/x.csv.gz"))
        Y, T, effect, unit = table.y, table.z, table.effect.to_numpy(), table.y.std()
        rows, truth = None, effect
    else:
        data, fresh = nie_and_wager(problem, seed, ROWS), nie_and_wager(problem, seed, FRESH_ROWS)
        Y, T, X, effect, unit, rows, truth = data.Y, data.T, data.X, data.effect, 1, fresh.X, fresh.effect
    model, seconds = ledger.timed(lambda: gm.GPMixture(random_state=seed, progress=False).fit(Y, T, X=X))
    found, treated = model.effect_table(rows), gm.average_effect(model, "treated")
    return {
        "mse": metrics.mse(truth, found.effect) / unit**2,
        "coverage": metrics.coverage(truth, found.lower, found.upper),
        **scored("all", effect.mean(), model.ate(), *model.ate_interval(), unit),
        **scored("treated", effect[T == 1].mean(), treated.effect, treated.lower, treated.upper, unit),
        "seconds": seconds,
    }


def entries() -> pd.DataFrame:
    """How the challenge's own entries did on the same data sets, for the odd settings and for the even."""
    answers, scores = pd.read_csv(data_path("acic2016/entries.csv")), []
    for setting in SETTINGS:
        table = acic_setting(setting)
        truth = table.effect[table.z == 1].mean()
        for row in answers[answers.setting == setting].itertuples():
            key = {"settings": "odd" if setting % 2 else "even", "entry": row.method}
            scores.append(key | scored("treated", truth, row.satt, row.lower, row.upper, table.y.std()))
    summary = pd.DataFrame(scores).groupby(["settings", "entry"])
    return summary.agg(
        error=("treated_error", lambda errors: np.sqrt(np.mean(errors**2))),
        coverage=("treated_covered", "mean"),
        width=("treated_width", "mean"),
    ).reset_index()


def main() -> None:
    options = ledger.options(__doc__, ["gpmix"])
    jobs = [(problem, "gpmix", seed) for seed in range(DATA_SETS) for problem in [*SET_UPS, CONSTANT]]
    table = ledger.run_missing(options.out / "field.csv", jobs + [(ACIC, "gpmix", each) for each in SETTINGS], measure)
    try:
        ledger.write(options.out / "acic_entries.csv", entries())
    except MissingData as error:
        print("Skipped:", error)
    print(table.groupby("problem")[["mse", "coverage", "all_covered", "treated_covered"]].mean().round(3).to_string())


if __name__ == "__main__":
    main()
