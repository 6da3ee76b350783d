"""Every answer, question, command and report, for each kind of outcome and each way of fitting it."""

import io
import json
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

import gpmix_nb as gm
from gpmix_nb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

HORIZON = 2.0
# For each kind: its arguments, its likelihood, and its scales besides the difference.
KINDS = {
    "binary": ({}, "binary", ["ratio", "odds_ratio"]),
    "trials": ({"trials": "size"}, "binary", ["ratio", "odds_ratio"]),
    "count": ({"exposure": "size"}, "count", ["ratio"]),
    "positive": ({}, "positive", ["ratio"]),
    "survival": ({"event": "size", "horizon": HORIZON}, "survival", ["ratio", "survival", "hazard_ratio"]),
}
ROLES = {"outcome": "y", "treatment": "t", "covariates": ["x", "site"], "controls": ["w"]}


def study(kind, n, seed=0):
    """A confounded table in which the control matters, and the true mean outcomes under each arm, shape (2, n)."""
    rng = np.random.default_rng(seed)
    x, site = rng.normal(size=n), rng.choice(["north", "south"], n)
    w = 0.5 * x + rng.normal(size=n)
    t, size = rng.random(n) < expit(0.5 * x), rng.integers(1, 9, n)
    f = 0.5 * x + 0.5 * w + np.array([[0], [0.6]])
    if kind in ("binary", "trials"):
        means = expit(f - 1)
        y = rng.binomial(size if kind == "trials" else 1, np.choose(t, means))
    elif kind == "survival":
        means = -np.expm1(-HORIZON * (rate := 0.3 * np.exp(f))) / rate
        time, lost = rng.exponential(1 / np.choose(t, rate)), rng.exponential(5 * np.exp(0.5 * x))
        y, size = np.minimum(time, lost), time < lost
    else:
        means = np.exp(f)
        y = rng.poisson(np.choose(t, means) * size) if kind == "count" else rng.gamma(rng.poisson(np.choose(t, means)))
    return pd.DataFrame({"y": y, "t": np.where(t, "yes", "no"), "x": x, "site": site, "w": w, "size": size}), means


@cache
def model_of(kind):
    return gm.fit(study(kind, 500)[0], **ROLES, **KINDS[kind][0], sampler="mode", draws=400)


def true_average(kind, table, means):
    return np.average(means, axis=1, weights=table["size"] if kind == "trials" else None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["hmc", "features", "dask"])
def test_each_sampler_finds_the_truth(kind, way):
    table, means = study(kind, 400 if way == "hmc" else 4000, seed=1)
    sampler = gm.HMC(states=6) if way == "hmc" else gm.Features(300, held_rows=1000 if way == "dask" else 4000)
    data = dd.from_pandas(table, npartitions=3) if way == "dask" else table
    model = gm.fit(data, **ROLES, **KINDS[kind][0], sampler=sampler, draws=300)
    assert model.summary().likelihood == KINDS[kind][1]
    before, after = true_average(kind, table, means)
    for scale, truth in (("difference", after - before), ("ratio", after / before)):
        lower, upper = model.ate_interval(scale=scale, alpha=0.32)
        assert abs(model.ate(scale=scale) - truth) < 3.5 * (upper - lower) / 2
    lower, upper = model.outcome_interval(table, T="yes")
    assert np.mean((lower < means[1]) & (means[1] < upper)) > 0.8
    assert np.corrcoef(model.outcome(table, T="no"), means[0])[0, 1] > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_cluster_gives_what_memory_gives(kind):
    table, options = study(kind, 1500)[0], {"sampler": gm.Features(200, held_rows=600), "draws": 100}
    here, there = (
        gm.fit(data, **ROLES, **KINDS[kind][0], **options) for data in (table, dd.from_pandas(table, npartitions=4))
    )
    for scale in ["difference", *KINDS[kind][2]]:
        width = np.ptp(here.ate_interval(scale=scale))
        assert there.ate(scale=scale) == pytest.approx(here.ate(scale=scale), abs=0.2 * width)
    people = table["size"] if kind == "trials" else None
    before, after = (np.average(there.outcome(table, arm), weights=people) for arm in ("no", "yes"))
    assert [there.summary().control_mean, there.ate()] == pytest.approx([before, after - before])
    lazy = dd.from_pandas(table[:50], npartitions=2)
    pd.testing.assert_frame_equal(there.outcome_table(lazy).compute(), there.outcome_table(table[:50]))
    assert_allclose(there.outcome(lazy).compute(), there.outcome(table[:50]))
    assert_allclose(
        there.effect(lazy, scale="ratio", T0=1, T1=0).compute(), 1 / there.effect(table[:50], scale="ratio")
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_answers_agree_with_each_other(kind):
    model, table = model_of(kind), study(kind, 500)[0]
    X = table[ROLES["covariates"]]
    assert_allclose(model.effect(X), model.effect())
    assert_allclose(model.effect(X), model.outcome(X, "yes") - model.outcome(X, "no"))
    assert_allclose(model.outcome(table), model.outcome())
    assert model.outcome(table, "no").std() > 1.1 * model.outcome(X, "no").std()
    assert model.outcome(table, "no").mean() == pytest.approx(model.outcome(X, "no").mean(), rel=0.03)
    assert model.ate(X) == pytest.approx(model.effect(X).mean())
    assert model.ate(X, scale="ratio") == pytest.approx(
        model.outcome(X, 1).mean() / model.outcome(X, 0).mean(), rel=0.02
    )
    both = model.outcome_table(table[:4])
    assert_allclose(both[["lower_yes", "upper_yes"]].T, model.outcome_interval(table[:4], "yes"))
    for scale in KINDS[kind][2]:
        assert_allclose(model.effect_table(X[:5], scale=scale), model.effect_table(X, scale=scale)[:5])
        assert gm.average_effect(model, scale=scale).effect == pytest.approx(model.ate(scale=scale))
        assert model.summary(scale=scale).ate == pytest.approx(model.ate(scale=scale))
        assert_allclose(
            model.to_xarray(X[:1], scale=scale)["ate"].values.ravel(), model.effect_draws(X[:1], scale=scale)[:, 0]
        )
    assert_allclose(model.effect(scale="ratio"), np.median(model.effect_draws(scale="ratio"), axis=0), rtol=1e-4)
    assert model.ate(scale="ratio", T0="yes", T1="no") == pytest.approx(1 / model.ate(scale="ratio"))
    north = table.site == "north"
    own = model.outcome(T="yes") - model.outcome(T="no")
    expected = np.average(own[north], weights=table["size"][north] if kind == "trials" else None)
    assert gm.group_effects(model, "site").effect["north"] == pytest.approx(expected)
    groups = gm.group_effects(model, "site", scale="ratio").effect
    contrast = gm.group_contrasts(model, "site", scale="ratio").effect.item()
    assert contrast == pytest.approx(groups["south"] / groups["north"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_outcome_falls_in_its_interval(kind):
    new = study(kind, 3000, seed=2)[0]
    if kind in ("trials", "count"):
        new = new[new["size"] == 1]
    lower, upper = model_of(kind).outcome_interval(new, alpha=0.2, predictive=True)
    if kind == "survival":  # A censored time can only show that the lower end holds.
        assert 0.05 < np.mean((new.y < lower) & new["size"]) < 0.15
        assert (upper <= HORIZON).all()
    else:
        assert np.mean(new.y < lower) < 0.14 and np.mean(new.y > upper) < 0.14
        assert kind in ("binary", "trials") or np.mean(new.y >= upper) > 0.06


@pytest.mark.parametrize("kind", KINDS)
def test_every_question_and_plot(kind):
    model, table, means = model_of(kind), *study(kind, 500)
    checks, held_out = gm.check_model(model), gm.validate(model, folds=2, progress=False)
    assert checks.passed, checks
    assert ("survival" in checks.verdicts.index) == (kind == "survival")
    assert abs(held_out.effect - np.mean(means[1] - means[0])) < held_out.upper - held_out.lower
    assert gm.policy(model, cost=-100).value == pytest.approx(100 + model.ate())
    assert gm.policy(model, cost=-100, X=table).value == pytest.approx(100 + model.ate(table))
    assert 0 < gm.sensitivity(model).robustness < 1
    assert gm.importance(model).index[0] == "x"
    own = model.outcome(T="yes") - model.outcome(T="no")
    slope = np.polyfit(table.x, own, 1, w=np.sqrt(table["size"]) if kind == "trials" else None)[0]
    assert gm.linear_projection(model, "x").slope.item() == pytest.approx(slope)
    results = [checks, held_out, gm.heterogeneity(model)]
    for scale in ["difference", *KINDS[kind][2]]:
        sample, population = (
            gm.average_effect(model, "treated", population=each, scale=scale) for each in (False, True)
        )
        assert 0.9 < (population.upper - population.lower) / (sample.upper - sample.lower) < 2
        curve = gm.partial_effect(model, "x", points=5, scale=scale)
        assert (np.diff(curve.table[["band_lower", "lower", "effect", "upper", "band_upper"]]) >= 0).all()
        results += [population, curve]
    drawings = [each.plot for each in results] + [checks.plot_calibration]
    drawings += [lambda ax: gm.plots.plot_outcomes(model, "site", ax=ax)]
    drawings += [lambda ax: gm.plots.plot_sorted_effects(model, scale="ratio", ax=ax)]
    for draw in drawings:
        assert draw(Figure().subplots()).has_data()


def test_survival_curves_hold_the_other_answers():
    model, one = model_of("survival"), study("survival", 500)[0][:1]
    for X in (None, one):
        curves = gm.survival_curves(model, X)
        assert list(curves) == ["time", "arm", "survival", "lower", "upper"]
        wide = curves.pivot(index="time", columns="arm", values="survival")
        assert (wide.diff().dropna() <= 0).all(axis=None) and (wide.index[[0, -1]] == [0, HORIZON]).all()
        lived = np.diff(wide.index) @ wide[:-1]
        expected = model.ate() if X is None else model.outcome(X, "yes") - model.outcome(X, "no")
        assert lived["yes"] - lived["no"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model_gives_the_same_numbers(kind, tmp_path):
    model, new = model_of(kind), study(kind, 5, seed=3)[0]
    again = gm.load(model.save(tmp_path / "model.gpmix"))
    assert again.summary() == model.summary()
    assert_allclose(again.effect_table(new, scale="ratio"), model.effect_table(new, scale="ratio"))
    assert_allclose(again.outcome_interval(new, predictive=True), model.outcome_interval(new, predictive=True))


LANGUAGE = {"binary": "risk", "trials": "risk", "count": "rate", "positive": "units of", "survival": "time lived"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_and_its_report(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = study(kind, 200)[0]
    table.loc[3, "size" if KINDS[kind][0] else "y"] = None if kind != "survival" else table.loc[3, "size"]
    table.to_csv("study.csv", index_label="id")
    flags = [f"--{name}={value}" for name, value in KINDS[kind][0].items()]
    line = (
        "fit study.csv --outcome y --treatment t --covariates x,site,w --sampler mode --draws 100 --out found --keep id"
    )
    assert main([*line.split(), *flags, "--json", "--scale", "ratio", "--outcomes"]) == 0
    summary, model = json.loads(capsys.readouterr().out), gm.load("found/model.gpmix")
    assert (summary["likelihood"], summary["scale"]) == (KINDS[kind][1], "ratio")
    assert summary["ate"] == pytest.approx(model.ate(scale="ratio"))
    assert LANGUAGE[kind] in str(model.summary())
    assert LANGUAGE[kind].replace("risk", "probability of") in (tmp_path / "found/report.html").read_text()
    written = pd.read_csv("found/effects.csv")
    assert (3 in written.id.tolist()) == (kind == "survival")
    assert_allclose(written.outcome_no, model.outcome(T="no"), rtol=1e-5)
    assert main(["predict", "found/model.gpmix", "study.csv", "--scale", "ratio"]) == 0
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out)).effect[written.id], written.effect, rtol=1e-5)
