"""A user's kernel joins the default model, and `scales` says what was learned."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gpmix_nb as gm
from gpmix_nb.kernels import Kernel, Matern, Periodic


class SameWeekday(Kernel):
    def __call__(self, rows, others):
        return 1.0 * (rows % 7 == others.T % 7)


class Box(Kernel):
    def __call__(self, rows, others):
        return 1.0 * (np.abs(rows - others.T) < 5)


class Flattened(Kernel):
    def __call__(self, rows, others):
        return np.ones(len(rows))


def days(rows, seed):
    """Three years of days. The outcome follows the weekday, and the effect has a period of 30 days."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(40, 10, rows), "day": rng.integers(1000, 2095, rows)})
    table["offer"] = rng.integers(2, size=rows)
    table["gain"] = 10 + 20 * np.sin(2 * np.pi * table.day / 30)
    table["usual"] = np.array([0, 30, -20, 10, 50, -40, 5])[table.day % 7] + table.age
    return table.assign(sales=table.usual + table.offer * table.gain + rng.normal(0, 10, rows))


def fit_days(table, prior, **options):
    roles = {"outcome": "sales", "treatment": "offer", "covariates": ["age", "day"], "propensity": 0.5}
    return gm.fit(table, prior=prior, **roles | {"sampler": "mode"} | options)


BOTH = gm.LearnedPrior(kernel=SameWeekday().on("day"), effect_kernel=Periodic(30).on("day"))


@pytest.mark.parametrize("sampler", ["mode", "hmc", gm.Features(pilot_rows=150)])
def test_the_kernels_see_own_units_and_carry_to_other_days(sampler):
    model = fit_days(days(300, 0), BOTH, sampler=sampler)
    others = days(200, 1)
    assert np.sqrt(np.mean((model.effect(others) - others.gain) ** 2)) < 5
    assert np.sqrt(np.mean((model.outcome(others, T=0) - others.usual) ** 2)) < 5
    next_season = pd.DataFrame({"age": 40, "day": np.arange(2100, 2130)})
    assert np.corrcoef(model.effect(next_season), np.sin(2 * np.pi * next_season.day / 30))[0, 1] > 0.95
    scales = model.scales().set_index(["part", "covariate"])
    assert scales.lower["effect", "(kernel)"] < days(300, 0).gain.std() < scales.upper["effect", "(kernel)"]
    assert scales.posterior["noise"].tolist() == pytest.approx([10, 10], rel=0.2)


def test_without_them_the_seasons_are_missed():
    table = days(300, 0)
    assert np.sqrt(np.mean((fit_days(table, "learned").effect() - table.gain) ** 2)) > 10


def test_a_date_is_seen_in_years():
    table = days(300, 0)
    dated = table.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.day, "D"))
    prior = gm.LearnedPrior(
        kernel=Periodic(7 / 365.25, length=0.3).on("day"), effect_kernel=Periodic(30 / 365.25).on("day")
    )
    assert np.sqrt(np.mean((fit_days(dated, prior).effect() - table.gain) ** 2)) < 5


def test_a_kernel_that_is_not_needed_is_shrunk():
    table = days(300, 0)
    flat = table.assign(sales=table.sales - table.offer * table.gain)
    assert fit_days(flat, BOTH).effect().std() < 2


def test_every_kind_of_study_takes_them(fit, study, kind, tmp_path):
    prior = gm.LearnedPrior(
        kernel=Matern(length=10).on("age") * Periodic(12).on("month"), effect_kernel=Periodic(12).on("month")
    )
    model = fit(kind, prior=prior)
    again = gm.load(model.save(tmp_path / "model.gpmix"))
    pd.testing.assert_frame_equal(again.effect_table(study.head()), model.effect_table(study.head()))
    pd.testing.assert_frame_equal(again.scales(), model.scales())
    assert again.prior == prior and "Periodic on month" in str(again.summary())
    scales = model.scales()
    assert set(scales.part[scales.covariate == "(kernel)"]) == {"outcome", "effect"}
    assert ((scales.lower <= scales.posterior) & (scales.posterior <= scales.upper) & (scales.lower > 0)).all()


def test_on_dask_and_under_a_link_with_many_rows():
    dask = pytest.importorskip("dask.dataframe")
    table = days(2500, 0)
    table["sales"] = np.random.default_rng(0).poisson(np.exp(table.offer * table.gain / 30))
    sampler = gm.Features(pilot_rows=200, held_rows=600)
    model = fit_days(dask.from_pandas(table, 3), BOTH, sampler=sampler, likelihood="count")
    assert np.abs(np.log(model.effect(table, scale="ratio")) - table.gain / 30).mean() < 0.1


def test_a_user_s_own_class_is_pickled_and_not_saved(tmp_path):
    model = fit_days(days(100, 0), BOTH)
    with pytest.raises(gm.InputError, match=r"SameWeekday.*no code.*pickle"):
        model.save(tmp_path / "model.gpmix")
    assert not list(tmp_path.iterdir())
    assert np.array_equal(pickle.loads(pickle.dumps(model)).effect(), model.effect())
    assert gm.report(model, tmp_path / "report.html", folds=None).exists()


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        ({"kernel": Periodic(7).on("dya")}, {}, "kernel is on 'dya'.*'age', 'day'"),
        ({"effect_kernel": Periodic(7).on("day")}, {"covariates": ["age"], "controls": ["day"]}, "effect_kernel is on"),
        ({"kernel": Box().on("age")}, {}, r"\(Box\) is not positive semi-definite"),
        ({"kernel": Flattened()}, {}, r"\(Flattened\) gave the shape"),
        ({"kernel": Periodic(1).on("day")}, {}, "adds nothing"),
        ({"kernel": Matern(length=(1, 2, 3))}, {}, "3 values of length for 2"),
        ({"effect_kernel": Matern()}, {"covariates": []}, "no covariates"),
    ],
)
def test_kernels_that_cannot_be_used_are_refused(prior, options, message):
    with pytest.raises(gm.InputError, match=message):
        fit_days(days(100, 0), gm.LearnedPrior(**prior), **options)


def test_scales_are_in_the_user_s_units():
    table = days(200, 0)
    plain = fit_days(table, "learned").scales().set_index(["part", "covariate"]).posterior
    other = table.assign(sales=100 * table.sales, age=12 * table.age)
    ratio = fit_days(other, "learned").scales().set_index(["part", "covariate"]).posterior / plain
    assert ratio["outcome"].tolist() == pytest.approx([100] * len(ratio["outcome"]), rel=0.01)
    assert ratio["outcome length"][["age", "day"]].tolist() == pytest.approx([12, 1], rel=0.01)
    with pytest.raises(gm.InputError, match="paper's prior"):
        fit_days(table, "paper", sampler="auto").scales()


@pytest.mark.parametrize("clusters", [60, 300])
def test_scales_find_the_clusters_spread_from_many_rows(clusters):
    rng = np.random.default_rng(0)
    school, T = np.arange(3000) % clusters, rng.integers(2, size=3000)
    level = rng.normal(0, 3, clusters)
    model = gm.GPMixture(sampler=gm.Features(pilot_rows=300))
    scales = model.fit(level[school] + T + rng.normal(0, 2, 3000), T, groups=school, propensity=0.5).scales()
    found = scales.set_index(["part", "covariate"]).posterior
    assert found["outcome", "(clusters)"] == pytest.approx(level.std(), rel=0.1)
    assert found["noise"].tolist() == pytest.approx([2, 2], rel=0.06)
