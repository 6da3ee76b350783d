"""Times whose hazards differ in shape from one kind of row to another."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpmix_nb as gm
from gpmix_nb._learned.likelihood.hazards import kaplan_meier

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.GPMixWarning")

ROLES = {"outcome": "y", "treatment": "t", "event": "died", "horizon": 6, "covariates": ["x", "age"], "propensity": 0.5}
AT = np.linspace(0, 6, 601)


def study(n, shapes=(0.6, 4)):
    """The young have the first Weibull shape and the old the second. The young drop out sooner if treated."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=n), "age": rng.choice([30, 70], n), "t": np.arange(n) % 2})
    time = 4 * np.exp(0.3 * table.t) * rng.weibull(np.where(table.age > 50, shapes[1], shapes[0]))
    lost = rng.exponential(np.where((table.age < 50) & table.t, 4, 50))
    return table.assign(y=np.minimum(time, lost), died=time <= lost, site=np.arange(n) // 20)


def true_curves(shape):
    return np.exp(-((AT / (4 * np.exp([[0], [0.3]]))) ** shape))


@cache
def model_of(way):
    table = study(3000 if way == "dask" else 600)
    options = {"cluster": "site"} if way == "clusters" else {}
    return gm.fit(dd.from_pandas(table, 3) if way == "dask" else table, **ROLES, **options, draws=200)


def has_classes(model):
    return any("shape over time" in note for note in model.summary().notes)


def test_proportional_hazards_get_no_classes():
    assert not has_classes(gm.fit(study(600, shapes=(1.5, 1.5)), **ROLES, sampler="mode", draws=100))


@pytest.mark.parametrize("way", ["exact", "clusters", "dask"])
@pytest.mark.parametrize(("age", "shape"), [(30, 0.6), (70, 4)])
def test_each_kind_has_its_own_curves(way, age, shape):
    model = model_of(way)
    rows = study(200).query("age == @age")
    assert has_classes(model)
    lived = np.trapezoid(true_curves(shape), AT)
    assert model.ate(rows) == pytest.approx(lived[1] - lived[0], abs=np.ptp(model.ate_interval(rows)) * 3 / 3.92)
    for arm, (_, curve) in enumerate(gm.survival_curves(model, rows).groupby("arm", sort=False)):
        assert np.abs(curve.survival - np.interp(curve.time, AT, true_curves(shape)[arm])).max() < 0.15
        area = np.diff(curve.time) @ curve.survival[:-1]
        assert area == pytest.approx(model.outcome(rows, T=arm).mean(), rel=0.01)


def test_the_classes_reach_every_answer(tmp_path):
    model = model_of("clusters")
    table = study(600)
    model.save(tmp_path / "model.gpmix")
    assert_allclose(gm.load(tmp_path / "model.gpmix").effect(table), model.effect(table))

    # One shape for all would give the young too few early deaths, and the old too many.
    early = (model.potential_outcomes()[:, :, 0] < 1).mean(axis=0)[table.t == 1]
    young = table.age[table.t == 1].to_numpy() < 50
    assert early[young].mean() == pytest.approx(1 - true_curves(0.6)[0, 100], abs=0.1)
    assert early[~young].mean() < 0.05
    assert gm.cluster_effects(model).effect.mean() == pytest.approx(model.ate(), abs=0.1)

    one_shape = gm.fit(table, **ROLES | {"covariates": ["x"]}, cluster="site", draws=200)
    assert gm.compare({"classes": model, "one shape": one_shape}).difference.abs().max() > 50


def test_dropout_that_differs_by_arm_makes_no_effect(data_file):
    table = pd.read_csv(data_file("faults/uneven_hazards.csv"))
    model = gm.fit(table, outcome="y", treatment="t", event="died", horizon=150)
    at = np.linspace(0, 150, 1501)
    lived = table.groupby(["frail", "t"]).apply(
        lambda rows: kaplan_meier(rows.y.values, rows.died.values == 1, at).mean()
    )
    plain = 150 * (lived.unstack() @ [-1, 1]) @ table.frail.value_counts(normalize=True)
    lower, upper = model.ate_interval()
    assert lower < 0 < upper
    assert model.ate() == pytest.approx(plain, abs=(upper - lower) / 3.92)
