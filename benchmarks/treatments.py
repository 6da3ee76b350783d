"""Several arms and doses: the default fit beside BART, EconML and R's grf, with one thread each.

Each method gives one `Estimate` for each arm or dose, against the first. grf is optional, as in `methods`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import PolynomialFeatures

import gpmix_nb as gm
from benchmarks import ledger
from benchmarks.methods import SWEEPS, Estimate, from_draws, logistic_propensity, normal, run_grf
from benchmarks.problems.treatments import TREATMENTS, Trial
from benchmarks.problems.two_arms import data_path

DATA_SETS = 20


def ours(data: Trial, seed: int) -> list[Estimate]:
    model = gm.GPMixture(random_state=seed, progress=False)
    model.fit(data.Y, data.T, X=data.X, control=data.values[0], dose=data.dose)
    return [Estimate(*model.effect_table(T1=to).to_numpy().T, model.ate_interval(T1=to)) for to in data.values[1:]]


def in_pairs(data: Trial, seed: int) -> list[Estimate]:
    """A separate fit for each arm, to its own rows and the controls."""
    found = []
    for arm in data.values[1:]:
        model = gm.GPMixture(random_state=seed, progress=False).fit(data.Y, data.T, X=data.X, control=0, treated=arm)
        found.append(Estimate(*model.effect_table(data.X).to_numpy().T, model.ate_interval(data.X)))
    return found


def two_arms(data: Trial, seed: int) -> list[Estimate]:
    """The same rows, with the odd arms as one and the even as another. Only its seconds count."""
    return ours(replace(data, T=data.T % 2, values=(0, 1)), seed)


def bart(data: Trial, seed: int) -> list[Estimate]:
    """The treatment is a column, or an indicator for each arm. The expected dose or the propensities are others."""
    from stochtree import BARTModel

    X, T = data.X, data.T
    if data.dose:
        X = np.column_stack([X, RidgeCV().fit(X, T).predict(X)])
    else:
        X = np.column_stack([X, *(logistic_propensity(X, arm == T) for arm in data.values[1:])])

    def under(t: np.ndarray) -> np.ndarray:
        return np.column_stack([X, t if data.dose else np.eye(len(data.values))[t]])

    model, asked = BARTModel(), np.vstack([under(np.full(len(T), value)) for value in data.values])
    model.sample(under(T), data.Y, X_test=asked, general_params={"random_seed": seed}, **SWEEPS)
    control, *others = np.split(model.y_hat_test, len(data.values))
    return [from_draws(each - control) for each in others]


def econml(data: Trial, seed: int) -> list[Estimate]:
    """`CausalForestDML`, with a quadratic in a dose."""
    from econml.dml import CausalForestDML

    quadratic = PolynomialFeatures(2, include_bias=False)
    options = {"treatment_featurizer": quadratic} if data.dose else {"discrete_treatment": True}
    model = CausalForestDML(n_estimators=1000, n_jobs=1, random_state=seed, **options)
    model.fit(data.Y, data.T[:, None], X=data.X)
    found = [model.effect_inference(data.X, T0=data.values[0], T1=value) for value in data.values[1:]]
    return [Estimate(*np.reshape([each.point_estimate, *each.conf_int()], (3, -1)), None) for each in found]


def grf(data: Trial, seed: int) -> list[Estimate]:
    table = run_grf(data.X, {"Y": data.Y, "T": data.T}, seed).to_numpy()
    return [normal(*part.T) for part in np.split(table, len(data.values) - 1)]


METHODS: dict[str, Callable[[Trial, int], list[Estimate]]] = {
    "gpmix": ours,
    "gpmix, in pairs": in_pairs,
    "gpmix, two arms": two_arms,
    "BART": bart,
    "EconML": econml,
    "grf": grf,
}


def hillstrom(method: str, seed: int) -> dict[str, float]:
    """The seconds for a fit to all 64,000 rows of three arms, with its summary. `method` ends in the outcome."""
    table, outcome = pd.read_csv(data_path("wild/hillstrom.csv.gz")), method.split()[-1]
    roles = {"outcome": outcome, "treatment": "segment", "control": "No E-Mail"}
    covariates = [name for name in table if name not in ("segment", "visit", "conversion", "spend")]
    return {
        "seconds": ledger.timed(lambda: gm.fit(table, **roles, covariates=covariates, random_state=seed).summary())[1]
    }


def tree(method: str, seed: int) -> dict[str, float]:
    """The seconds for a tree of depth 2 on 10,000 rows by 20, with its held-out value. `method` ends in the arms."""
    data = TREATMENTS["Four arms"](seed, 10_000)
    X = np.hstack([data.X, np.random.default_rng([seed, 1]).standard_normal((10_000, 12))])
    model = gm.GPMixture(progress=False).fit(data.Y, np.minimum(data.T, int(method[-1]) - 1), X=X, control=0)
    return {"seconds": ledger.timed(lambda: gm.policy_tree(model, progress=False))[1]}


TIMINGS = {
    ("Hillstrom", "gpmix, visit"): hillstrom,
    ("Hillstrom", "gpmix, spend"): hillstrom,
    ("Tree", "gpmix, arms: 2"): tree,
    ("Tree", "gpmix, arms: 4"): tree,
}


def measure(problem: str, method: str, seed: int) -> dict[str, float]:
    if (problem, method) in TIMINGS:
        return TIMINGS[problem, method](method, seed)
    data = TREATMENTS[problem](seed)
    estimates, seconds = ledger.timed(lambda: METHODS[method](data, seed))
    if method == "gpmix, two arms":
        return {"seconds": seconds}
    scores = pd.DataFrame(map(ledger.score, data.effects.T, estimates))
    return scores.mean().to_dict() | {"error": np.sqrt(np.mean(scores.error**2)), "seconds": seconds}


def jobs() -> list[ledger.Job]:
    """grf has no dose curve, and a dose has no pairs of arms."""
    for_doses = ["gpmix", "BART", "EconML"]
    methods = {name: for_doses if make(0).dose else list(METHODS) for name, make in TREATMENTS.items()}
    fits = [(name, method, seed) for seed in range(DATA_SETS) for name in TREATMENTS for method in methods[name]]
    return [*fits, *((*each, seed) for each in TIMINGS for seed in range(3))]


def main() -> None:
    options = ledger.options(__doc__, METHODS)
    wanted = [job for job in jobs() if (job[1] if job[1] in METHODS else "gpmix") in options.methods]
    table = ledger.run_missing(options.out / "treatments.csv", wanted, measure)
    columns = ["error", "coverage", "width", "ate_covered", "seconds"]
    print(table.groupby(["problem", "method"])[columns].mean().round(3).to_string())


if __name__ == "__main__":
    main()
