"""One small study of each kind, with a known effect."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gpmix_nb as gm

KINDS = {
    "gaussian": {"outcome": "score"},
    "binary": {"outcome": "cured"},
    "trials": {"outcome": "successes", "trials": "tries"},
    "count": {"outcome": "visits", "exposure": "years"},
    "positive": {"outcome": "cost", "likelihood": "positive"},
    "survival": {"outcome": "days", "event": "died", "horizon": 2.0},
    "clusters": {"outcome": "marks", "cluster": "school"},
    "binary clusters": {"outcome": "cured", "cluster": "school"},
    "weights": {"outcome": "score", "weights": "people"},
    "controls": {"outcome": "cured", "covariates": ["month"], "controls": ["age"]},
    "arms": {"outcome": "score", "treatment": "arm", "control": "none"},
    "binary arms": {"outcome": "cured", "treatment": "arm", "control": "none"},
    "dose": {"outcome": "score", "treatment": "amount", "dose": True},
}


def simulate(rows, seed):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 60, rows)
    month = rng.integers(1, 13, rows)
    drug = rng.binomial(1, expit((age - 40) / 25))
    school = rng.integers(20, size=rows)
    f = (age - 40) / 20 + 0.6 * drug
    tries, years = rng.integers(2, 12, rows), rng.uniform(0.5, 3, rows)
    life, followed = rng.exponential(2 * np.exp(f)), rng.uniform(0.5, 6, rows)
    columns = {
        "age": age,
        "month": month,
        "drug": drug,
        "school": school,
        "arm": np.where(drug, rng.choice(["call", "email"], rows), "none"),
        "amount": drug * rng.uniform(1, 3, rows),
        "people": rng.uniform(1, 4, rows),
        "score": f + rng.normal(size=rows),
        "marks": f + rng.normal(size=20)[school] + rng.normal(size=rows),
        "cured": rng.binomial(1, expit(f)),
        "tries": tries,
        "successes": rng.binomial(tries, expit(f + rng.normal(0, 0.8, rows))),
        "years": years,
        "visits": rng.poisson(years * np.exp(f) * rng.gamma(3, 1 / 3, rows)),
        "cost": np.exp(f) * rng.gamma(2, 50, rows) * (rng.random(rows) < 0.8),
        "days": np.minimum(life, followed),
        "died": 1 * (life < followed),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="session")
def study():
    return simulate(240, 0)


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def fit(study):
    """Fits a kind of study, at the mode unless told otherwise. A fit with no options is made once."""
    plain = {}

    def fitted(kind, data=None, **options):
        if data is None and not options and kind in plain:
            return plain[kind]
        usual = {"treatment": "drug", "covariates": ["age", "month"], "sampler": "mode"}
        with warnings.catch_warnings(action="ignore", category=gm.GPMixWarning):
            model = gm.fit(study if data is None else data, **usual | KINDS[kind] | options)
        return plain.setdefault(kind, model) if data is None and not options else model

    return fitted
