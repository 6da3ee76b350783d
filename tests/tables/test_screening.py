"""A confounder is kept, whatever its name and however many its levels, and a leak is named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpmix_nb as gm
from gpmix_nb.tables.prepare import from_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROLES = {"outcome": "y", "treatment": "t"}


def stores(levels, rows):
    """The effect is 1. Good stores sell more and treat more."""
    rng = np.random.default_rng(0)
    store, quality, age = rng.integers(levels, size=rows), rng.normal(size=levels), rng.normal(size=rows)
    t = 1 * (rng.logistic(size=rows) < quality[store])
    return pd.DataFrame({"age": age, "t": t, "y": t + 2 * quality[store] + age + rng.normal(size=rows)}), store


def within(data, store):
    """The regression with an intercept for each store: the effect and its standard error."""
    centred = data - data.groupby(store).transform("mean")
    design = centred[["t", "age"]].to_numpy()
    slopes, (squares,), *_ = np.linalg.lstsq(design, centred["y"], rcond=None)
    return slopes[0], np.sqrt(squares / (len(data) - len(set(store)) - 2) * np.linalg.inv(design.T @ design)[0, 0])


@pytest.mark.parametrize(
    ("name", "label", "levels"),
    [("store_id", "S{}".format, 30), ("store_id", int, 30), ("StoreID", "{:03d}".format, 120), ("zip_code", int, 30)],
)
def test_a_confounder_with_many_levels_is_adjusted_for(name, label, levels):
    data, store = stores(levels, 500)
    effect, error = within(data, store)
    assert data.groupby("t")["y"].mean().diff()[1] > effect + 5 * error
    model = gm.fit(data.assign(**{name: [label(each) for each in store]}), **ROLES, sampler="mode", draws=200)
    assert abs(model.ate() - effect) < 2 * error


def test_more_levels_than_there_is_room_for(tmp_path):
    data, store = stores(1200, 6000)
    table = data.assign(store=[f"S{each}" for each in store])
    model = gm.fit(table, **ROLES, draws=200)
    lower, upper = model.ate_interval()
    assert lower < 1 < upper < lower + 0.5 and "share of treated rows" in " ".join(model.summary().warnings)
    assert_allclose(gm.load(model.save(tmp_path / "model.gpmix")).effect(table[:50]), model.effect()[:50])


def test_codes_under_any_name_get_a_warning():
    data, store = stores(30, 500)
    said = from_table(data.assign(branch=1000 + 7 * store), **ROLES).warnings
    assert any("'branch'" in text and "categorical=" in text for text in said)


@pytest.mark.parametrize("label", ["C{}".format, lambda row: 1000 + row])
def test_an_identifier_with_a_few_repeats_is_still_left_out(label):
    data = stores(30, 200)[0].assign(customer_id=[label(row % 190) for row in range(200)])
    assert list(from_table(data, **ROLES).covariates) == ["age"]


LEAKS = {
    "a threshold": lambda y: 1 * (y > 1),
    "words": lambda y: np.where(y > 1, "high", "low"),
    "bands": lambda y: pd.qcut(y, 5),
    "a range": lambda y: 1 * (y.abs() > 2),
    "rounded": lambda y: y.round(),
    "ranks": lambda y: y.rank(pct=True),
    "recorded only when high": lambda y: pd.Series(np.cos(np.arange(len(y)))).where(y > 1),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_function_of_the_outcome_is_named(leak):
    data = stores(30, 300)[0]
    said = from_table(data.assign(later=LEAKS[leak](data["y"])), **ROLES).warnings
    assert any("outcome is given away by 'later'" in text for text in said)


def test_hundreds_of_small_levels_leave_no_confounding_among_many_rows():
    """The pilot sees a row or two of each level, and shrinks their indicators too far."""
    data, store = stores(300, 1500)
    effect, error = within(data, store)
    model = gm.fit(data.assign(store=[f"S{each}" for each in store]), **ROLES, sampler=gm.Features(pilot_rows=500))
    assert abs(model.ate() - effect) < 2 * error
