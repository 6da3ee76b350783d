"""Clustered and weighted rows, under each likelihood and sampler, and in every answer."""

import io
import json
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gpmix_nb as gm
from gpmix_nb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

MEANS = {
    "gaussian": lambda f: f,
    "binary": lambda f: expit(f - 1),
    "count": np.exp,
    "survival": lambda f: -np.expm1(-0.6 * np.exp(f)) / (0.3 * np.exp(f)),
}
ROLES = {"outcome": "y", "treatment": "t", "covariates": ["x", "z"], "cluster": "school", "weights": "w"}
SPREAD = 0.6


def study(kind, n, size, whole=False, seed=0):
    """A table whose light rows gain more, and each row's true effect in the population, for a new school."""
    rng = np.random.default_rng(seed)
    school, x, light = rng.integers(n // size, size=n), rng.normal(size=n), rng.random(n) < 0.5
    z, own = rng.normal(size=(2, n // size))[:, school]
    t = school % 2 if whole else 1 * (rng.random(n) < expit(0.4 * x + 0.7 * own))
    start = 0.5 * x + 0.3 * z
    f, seen = start + SPREAD * own + t * (0.2 + light), np.ones(n, bool)
    if kind == "survival":
        time, lost = rng.exponential(1 / (0.3 * np.exp(f))), rng.exponential(6, n)
        y, seen = np.minimum(time, lost), time < lost
    else:
        y = {"gaussian": rng.normal, "binary": lambda p: rng.binomial(1, p), "count": rng.poisson}[kind](MEANS[kind](f))
    nodes, chances = hermegauss(20)
    start, mean = start + SPREAD * nodes[:, None], MEANS[kind]
    effect = chances / chances.sum() @ (0.8 * mean(start + 0.2) + 0.2 * mean(start + 1.2) - mean(start))
    columns = {"y": y, "t": t, "x": x, "z": z, "school": [f"s{each}" for each in school], "seen": seen}
    return pd.DataFrame(columns | {"w": np.where(light, 10.0, 40.0)}), effect


def fit(kind, data, **options):
    extra = {"event": "seen", "horizon": 2} if kind == "survival" else {"likelihood": kind}
    return gm.fit(data, **ROLES | extra | {"draws": 200} | options)


@cache
def model_of(kind):
    return fit(kind, study(kind, 400, 10)[0], sampler="mode")


def error_of(model):
    return np.ptp(model.ate_interval(alpha=0.32)) / 2


# The rows, the rows in a school, whether whole schools are treated, and the sampler.
WAYS = {
    "hmc": (300, 6, False, gm.HMC(states=4)),
    "few clusters": (3000, 100, True, gm.Features(200)),
    "many clusters": (6000, 12, False, gm.Features(200)),
    "dask": (6000, 12, False, gm.Features(200, held_rows=2000)),
}


@pytest.mark.parametrize("kind", MEANS)
@pytest.mark.parametrize("way", WAYS)
def test_each_sampler_finds_the_populations_effect(kind, way):
    *shape, sampler = WAYS[way]
    table, effect = study(kind, *shape)
    model = fit(kind, dd.from_pandas(table, npartitions=3) if way == "dask" else table, sampler=sampler)
    summary = model.summary()
    assert abs(summary.ate - np.average(effect, weights=table.w)) < 3.5 * error_of(model)
    assert summary.ate == pytest.approx(np.average(model.effect(table), weights=table.w))
    assert summary.clusters == table.school.nunique()
    assert summary.effective_rows == pytest.approx(table.w.sum() ** 2 / (table.w**2).sum())


@pytest.mark.parametrize("size, whole", [(40, True), (40, False), (5, True), (5, False)])
def test_the_features_give_what_the_exact_fit_gives(size, whole):
    table = study("gaussian", 1200, size, whole)[0]
    exact, summed = (fit("gaussian", table, sampler=each, draws=1000) for each in ("mode", gm.Features(300)))
    assert summed.ate() == pytest.approx(exact.ate(), abs=0.5 * error_of(exact))
    assert error_of(summed) == pytest.approx(error_of(exact), rel=0.2)
    assert summed.summary().cluster_share == pytest.approx(exact.summary().cluster_share, abs=0.06)


@pytest.mark.parametrize("size", [10, 200])
def test_dask_gives_what_memory_gives(size):
    """The rows of a school are strewn over the partitions, and one partition has none that is kept."""
    table, sampler = study("gaussian", 6000, size, whole=True)[0], gm.Features(200, held_rows=3000)
    table.loc[:1199, "w"] = 0
    here, there = (fit("gaussian", data, sampler=sampler, draws=1000) for data in (table, dd.from_pandas(table, 5)))
    assert there.ate() == pytest.approx(here.ate(), abs=0.5 * error_of(here))
    assert error_of(there) == pytest.approx(error_of(here), rel=0.2)
    assert there.summary().dropped_rows == 1200 and "1,200 rows with a weight of zero" in there.summary().warnings[0]


def test_a_small_dask_table_keeps_its_order():
    table = study("gaussian", 400, 10)[0]
    assert_allclose(fit("gaussian", dd.from_pandas(table, 3), sampler="mode").effect(), model_of("gaussian").effect())


@pytest.mark.parametrize("kind", ["gaussian", "count"])
def test_uneven_noise_and_links_keep_the_doubt_about_clusters(kind):
    """The standard error is near that of a difference between the schools' mean residuals."""
    rng, school = np.random.default_rng(1), np.arange(1200) // 30
    x, own = rng.normal(size=1200), rng.normal(0, 0.4, 40)[school]
    y = own + np.exp(0.5 * x) * rng.normal(size=1200) if kind == "gaussian" else rng.poisson(np.exp(1 + own))
    means = pd.Series(y).groupby(school).mean()
    for sampler in ("mode", gm.Features(300)):
        model = gm.GPMixture(sampler=sampler, likelihood=kind).fit(y, school % 2, X=x, groups=school)
        assert kind == "count" or "noisier rows" in " ".join(model.summary().notes)
        assert error_of(model) == pytest.approx(np.sqrt(means[::2].var() / 20 + means[1::2].var() / 20), rel=0.25)


def test_survival_keeps_the_doubt_about_clusters():
    rng, school = np.random.default_rng(1), np.arange(900) // 30
    time = rng.exponential(np.exp(rng.normal(0, 0.7, 30))[school])
    means = pd.Series(time.clip(max=1.5)).groupby(school).mean()
    for sampler in ("mode", gm.Features(300)):
        model = gm.GPMixture(sampler=sampler).fit(time, school % 2, groups=school, event=np.ones(900), horizon=1.5)
        assert error_of(model) == pytest.approx(np.sqrt(means[::2].var() / 15 + means[1::2].var() / 15), rel=0.25)
        assert model.outcome().mean() == pytest.approx(means.mean(), abs=error_of(model) / 2)


def test_neither_the_weights_unit_nor_the_clusters_names_matter():
    table, model = study("gaussian", 400, 10)[0], model_of("gaussian")
    other = table.assign(w=table.w * 1234.5, school=table.school.str[1:].astype(int) * -7)
    assert_allclose(fit("gaussian", other, sampler="mode").effect_table(), model.effect_table(), atol=1e-9)
    arrays = gm.GPMixture(sampler="mode", draws=200, likelihood="gaussian")
    arrays.fit(table.y, table.t, X=table[["x", "z"]], groups=list(table.school), sample_weight=table.w.to_numpy())
    assert_allclose(arrays.effect(), model.effect())


def test_equal_weights_are_no_weights_and_a_zero_leaves_its_row_out():
    table, roles = study("gaussian", 200, 10)[0], {"cluster": None, "sampler": "mode"}
    weighted = fit("gaussian", table.assign(w=np.where(table.index < 150, 3, 0)), **roles)
    pd.testing.assert_frame_equal(
        weighted.effect_table(), fit("gaussian", table[:150], weights=None, **roles).effect_table()
    )
    assert (weighted.summary().dropped_rows, weighted.summary().effective_rows) == (50, 150)


def test_clusters_of_one_are_independent_rows():
    table, roles = study("gaussian", 400, 10)[0].assign(school=range(400)), {"weights": None, "draws": 1000}
    alone, plain = (fit("gaussian", table, cluster=each, sampler="mode", **roles) for each in ("school", None))
    assert alone.ate() == pytest.approx(plain.ate(), abs=0.2 * error_of(plain))
    assert error_of(alone) == pytest.approx(error_of(plain), rel=0.15)


def test_the_average_is_over_rows_when_large_clusters_gain_more():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(120), sizes := np.where(np.arange(120) < 30, 24, 3))
    t, effect = rng.integers(2, size=len(school)), (sizes > 3)[school] * 2.0
    y = t * effect + rng.normal(size=120)[school] + rng.normal(size=len(t))
    model = gm.GPMixture(sampler="mode").fit(y, t, groups=school)
    assert abs(model.ate() - effect.mean()) < 3 * error_of(model) < effect.mean() - 2 * 30 / 120


def test_a_clusters_weight_counts():
    rng, school = np.random.default_rng(0), np.arange(1000) // 10
    t, heavy = rng.integers(2, size=1000), school % 2
    y = 2 * t * heavy + rng.normal(size=100)[school] + rng.normal(size=1000)
    model = gm.GPMixture(sampler="mode").fit(y, t, groups=school, sample_weight=1 + 8 * heavy)
    assert abs(model.ate() - 1.8) < 3 * error_of(model) < 0.8


def test_a_new_outcome_allows_for_its_new_cluster():
    table, new = (study("gaussian", n, 4, seed=n)[0] for n in (800, 4000))
    model = fit("gaussian", table, weights=None, sampler="mode")
    lower, upper = model.outcome_interval(new[["x", "z", "t"]], alpha=0.2, predictive=True)
    assert np.mean((lower < new.y) & (new.y < upper)) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("kind", MEANS)
def test_every_question_describes_the_population(kind):
    model, table = model_of(kind), study(kind, 400, 10)[0]
    effect, w = model.effect(), table.w.to_numpy()
    assert_allclose(model.effect(table[["x", "z"]]), effect)
    assert model.ate(table) == pytest.approx(effect.mean())
    assert gm.average_effect(model, "treated").effect == pytest.approx(np.average(effect, weights=w * table.t))
    assert gm.group_effects(model, table.x > 0).effect[True] == pytest.approx(
        np.average(effect, weights=w * (table.x > 0))
    )
    slope = np.polyfit(table.x, effect, 1, w=np.sqrt(w))[0]
    assert gm.linear_projection(model, "x").slope.item() == pytest.approx(slope)
    rule = gm.policy(model, cost=-10, budget=0.3)
    assert 0.3 - w.max() / w.sum() < rule.share == pytest.approx(np.average(rule.rows.treat, weights=w))
    assert rule.share <= 0.3 and rule.value == pytest.approx(np.average(rule.rows.treat * (effect + 10), weights=w))
    point = gm.partial_effect(model, "x", points=3).table.effect
    moved = model.effect(table.assign(x=point.index[0]))
    assert point.iloc[0] == pytest.approx(np.average(moved, weights=w))
    if kind == "survival":
        curve = gm.survival_curves(model).query("arm == '1'")
        lived = np.diff(curve.time) @ curve.survival[:-1]
        assert lived == pytest.approx(model.summary().treated_mean, rel=0.002)
    held = gm.validate(model, folds=2)
    assert held.effect == pytest.approx(np.average(held.rows.score, weights=w))
    assert (held.rows.groupby(table.school).fold.nunique() == 1).all()
    assert np.isfinite(gm.importance(model)).all(axis=None)
    for answer in (rule, held, gm.heterogeneity(model), gm.sensitivity(model), gm.check_model(model)):
        assert "nan" not in repr(answer)
        answer.plot(Figure().subplots())


def test_the_checks_pass_on_a_case_control_sample():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=20_000), rng.integers(2, size=20_000)
    y = 1 * (rng.random(20_000) < expit(x - 2.5 - 0.5 * t))
    rows = np.concatenate([np.flatnonzero(y == each)[:400] for each in (0, 1)])
    model = gm.GPMixture(sampler="mode").fit(y[rows], t[rows], X=x[rows], sample_weight=np.bincount(y)[y[rows]])
    assert np.average(model.outcome(), weights=np.bincount(y)[y[rows]]) == pytest.approx(y.mean(), rel=0.1)
    assert gm.check_model(model).passed


def test_the_propensity_does_not_learn_which_schools_were_treated():
    table = study("gaussian", 1000, 50, whole=True)[0]
    table[["a", "b"]] = np.random.default_rng(0).normal(size=(20, 2))[table.school.str[1:].astype(int)]
    roles = {"covariates": ["z", "a", "b"], "weights": None, "sampler": "mode"}
    aware, unaware = (gm.check_model(fit("gaussian", table, cluster=each, **roles)) for each in ("school", None))
    assert aware.rows.propensity.std() < unaware.rows.propensity.std() / 2
    assert aware.passed and aware.overlap.effective_rows.max() <= 10


def test_a_classifier_gets_the_weights_and_whole_clusters():
    table = study("gaussian", 400, 10, whole=True)[0].assign(w=lambda table: 1 + 3 * table.t)
    model = fit("gaussian", table, sampler="mode", propensity=make_pipeline(StandardScaler(), LogisticRegression()))
    assert gm.check_model(model).rows.propensity.mean() == pytest.approx(np.average(table.t, weights=table.w), abs=0.05)


@pytest.mark.parametrize("kind", MEANS)
def test_a_saved_model_keeps_its_clusters_and_weights(kind, tmp_path):
    model = model_of(kind)
    again = gm.load(model.save(tmp_path / "model.gpmix"))
    assert again.summary() == model.summary()
    assert_allclose(again.outcome_interval(predictive=True), model.outcome_interval(predictive=True))
    assert gm.heterogeneity(again).p_value == gm.heterogeneity(model).p_value


def test_the_command_and_the_report(tmp_path, capsys):
    table = study("gaussian", 300, 10)[0].drop(columns="seen")
    table.loc[:4, "w"] = 0
    table.to_csv(file := tmp_path / "pupils.csv", index=False)
    roles = "--outcome y --treatment t --cluster school --weights w --sampler mode --keep school --json"
    assert main(["fit", str(file), *roles.split(), "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["covariates"], found["clusters"], found["dropped_rows"]) == (["x", "z"], 30, 5)
    assert 0 < found["cluster_share"] < 1 and 200 < found["effective_rows"] < 295
    effects, page = pd.read_csv(tmp_path / "effects.csv"), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert list(effects.school) == list(table.school[5:])
    assert "clustered by “school”" in page and "weighted by “w”" in page and "independent of each other" not in page
    table[["x", "z"]].to_csv(file, index=False)
    assert main(["predict", str(tmp_path / "model.gpmix"), str(file)]) == 0
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out)).effect[5:], effects.effect)
