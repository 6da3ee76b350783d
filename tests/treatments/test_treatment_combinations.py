"""Several arms and doses go with every likelihood, kind of sampling and solver, and answer every question."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import gpmix_nb as gm
from gpmix_nb._report.sections import render

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

# How to fit each treatment, and three of its values. The last has an effect of 1 on f, and the middle one of a half.
TREATMENTS = {
    "arms": ({"treatment": "arm", "control": "none"}, ["none", "email", "call"]),
    "dose": ({"treatment": "dose", "dose": True}, [0, 1, 4]),
}
# How to fit each outcome, and its mean as a function of f.
OUTCOMES = {
    "gaussian": ({"outcome": "level"}, lambda f: f),
    "binary": ({"outcome": "bought", "trials": "sent"}, expit),
    "count": ({"outcome": "calls", "exposure": "sent"}, np.exp),
    "survival": (
        {"outcome": "days", "event": "ended", "horizon": 1.5},
        lambda f: np.exp(f) * -np.expm1(-1.5 / np.exp(f)),
    ),
}
SAMPLINGS = {"independent": {}, "weights": {"weights": "weight"}, "clusters": {"cluster": "town"}}
SAMPLINGS["many clusters"] = {"cluster": "street", "weights": "weight"}
SOLVERS = ("exact", "features", "dask")
# Each outcome meets each sampling once. Every two of the choices meet, with arms or with a dose, but for a few.
WALK = [
    (list(TREATMENTS)[(i + j) % 2], outcome, sampling, SOLVERS[(i + j + 1) % 3])
    for i, outcome in enumerate(OUTCOMES)
    for j, sampling in enumerate(SAMPLINGS)
]


def study(treatment, cluster, rows):
    """The table, and each row's f without treatment."""
    rng = np.random.default_rng(0)
    x, town, street = rng.uniform(-1, 1, rows), rng.integers(25, size=rows), rng.integers(rows // 4, size=rows)
    arm = np.argmax(np.outer(x, [0, 0.5, -0.5]) + rng.gumbel(size=(rows, 3)), axis=1)
    dose = rng.uniform(0, 5, rows) ** np.exp(0.1 * x) * (rng.random(rows) < 0.75)
    shared = 0.3 * rng.standard_normal(rows)[{"town": town, "street": street}[cluster]] if cluster else 0
    f = (f0 := 0.7 * x - 0.4 + shared) + (arm / 2 if treatment == "arms" else np.sqrt(dose) / 2)
    sent, days, lost = rng.integers(2, 7, rows), rng.exponential(np.exp(f)), rng.exponential(6, rows)
    table = pd.DataFrame({"x": x, "area": rng.choice(["north", "south"], rows), "w": rng.standard_normal(rows)})
    table = table.assign(town=town, street=street, weight=rng.uniform(1, 3, rows), sent=sent, dose=dose)
    table = table.assign(arm=np.array(TREATMENTS["arms"][1])[arm], level=f + rng.normal(0, 0.5, rows))
    table = table.assign(bought=rng.binomial(sent, expit(f)), calls=rng.poisson(sent * np.exp(f)))
    return table.assign(days=np.minimum(days, lost), ended=days < lost), f0


def fit(treatment, outcome, sampling, solver):
    table, f0 = study(treatment, SAMPLINGS[sampling].get("cluster"), 300 if solver == "exact" else 700)
    options = TREATMENTS[treatment][0] | OUTCOMES[outcome][0] | SAMPLINGS[sampling]
    sampler = "mode" if solver == "exact" else gm.Features(pilot_rows=120, held_rows=450 if solver == "dask" else 700)
    data = dd.from_pandas(table, npartitions=2) if solver == "dask" else table
    return gm.fit(data, covariates=["x", "area"], controls=["w"], sampler=sampler, draws=120, **options), table, f0


@pytest.mark.parametrize(("treatment", "outcome", "sampling", "solver"), WALK)
def test_a_combination_is_right_adds_up_and_saves(treatment, outcome, sampling, solver, tmp_path):
    (model, table, f0), mean = fit(treatment, outcome, sampling, solver), OUTCOMES[outcome][1]
    (low, middle, high), new = TREATMENTS[treatment][1], table.iloc[:12]
    assert model.summary().likelihood == outcome
    for value, size in ((middle, 0.5), (high, 1)):
        truth, (lower, upper) = np.mean(mean(f0 + size) - mean(f0)), model.ate_interval(T1=value)
        assert abs(model.ate(T1=value) - truth) < upper - lower  # about four standard errors
    assert 0 < lower < upper < 2 * truth

    steps = [model.effect_draws(new, T0=a, T1=b) for a, b in ((low, middle), (middle, high), (high, low))]
    assert_allclose(sum(steps), 0, atol=1e-9)
    assert model.ate(T0=middle, T1=high) == pytest.approx(model.ate(T1=high) - model.ate(T1=middle))
    by_row = np.resize([middle, high], len(new))
    expected = np.where(by_row == high, model.effect(new, T1=high), model.effect(new, T1=middle))
    assert_allclose(model.effect(new, T1=by_row), expected, atol=2e-3)  # Clusters are averaged over in two ways.
    covariates = new[["x", "area"]]
    assert_allclose(model.outcome(covariates, by_row) - model.outcome(covariates, low), expected, atol=2e-3)
    assert np.all(np.diff(model.outcome_interval(new, predictive=True), axis=0) >= 0)

    pair = model.contrast(T1=high, T0=middle)
    assert pair.ate() == pytest.approx(model.ate(T0=middle, T1=high))
    for each in (model, pair):
        again = gm.load(each.save(tmp_path / "model.gpmix"))
        pd.testing.assert_frame_equal(again.effect_table(new), each.effect_table(new))
        assert again.summary() == each.summary()
    lazy = model.effect_table(dd.from_pandas(new, npartitions=2)).compute()
    pd.testing.assert_frame_equal(lazy, model.effect_table(new))
    assert gm.policy(model, X=new).share == 1 and gm.policy(model, X=new, lower_is_better=True).share <= 0.5
    assert {"overlap", "balance", "patterns"} <= set(gm.check_model(model).verdicts.index)


@pytest.mark.parametrize(("treatment", "outcome", "sampling", "solver"), [each for each in WALK if each[3] == "exact"])
def test_every_question_takes_a_contrast(treatment, outcome, sampling, solver):
    model, _, _ = fit(treatment, outcome, sampling, solver)
    low, _, high = TREATMENTS[treatment][1]
    pair = model.contrast(T1=high)
    lower, upper = pair.ate_interval()
    assert gm.average_effect(pair).effect == pytest.approx(pair.ate())
    averages = [gm.average_effect(pair, on, population=True).effect for on in ("treated", "control", "overlap")]
    averages += [*gm.group_effects(pair, "area").effect, gm.validate(pair, folds=2).effect, gm.policy(pair).value]
    assert_allclose(averages, pair.ate(), atol=upper - lower)
    assert gm.sensitivity(pair).robustness > 0.1 and 0 < gm.heterogeneity(pair).p_value <= 1
    for answer in (gm.importance(pair), gm.linear_projection(pair), gm.group_contrasts(pair, "area")):
        assert np.isfinite(answer[["lower", "upper"]]).all(axis=None)
    assert gm.partial_effect(pair, "x").plot() and gm.plots.plot_overlap(pair) and gm.plots.plot_effect(pair, "x")
    assert pair.to_xarray().ate.mean() == pytest.approx(pair.ate())
    assert low not in gm.policy_tree(model).predict()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "raises" in render(model, folds=None) and ".contrast(T1=" in render(pair, folds=None)
