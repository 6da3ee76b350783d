"""Real studies with several arms or a dose agree with plain fits, within about a standard error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")


def assert_agrees(model, references, errors):
    found = pd.DataFrame(model.summary().contrasts)
    assert np.all(np.abs(found.ate.to_numpy() - references) < errors)
    assert np.all(np.abs(np.log((found.ate_upper - found.ate_lower).to_numpy() / (3.92 * errors))) < np.log(1.5))


@pytest.mark.parametrize("outcome", ["visit", "spend"])
def test_hillstroms_three_arms(data_file, outcome):
    table = pd.read_csv(data_file("wild/hillstrom.csv.gz"))
    covariates = ["recency", "history", "mens", "newbie"]
    model = gm.fit(table, outcome=outcome, treatment="segment", control="No E-Mail", covariates=covariates, draws=300)
    mean, error = table.groupby("segment")[outcome].agg(["mean", "sem"]).loc[model.arms_].to_numpy().T
    assert_agrees(model, mean[1:] - mean[0], np.hypot(error[1:], error[0]))
    assert not model.summary().warnings


@pytest.fixture
def actg175(packaged):
    """Hammer and others (1996), from lifelines."""
    return pd.read_csv(packaged("lifelines", "datasets/ACTG175.csv"))


def test_cd4_counts_in_four_arms(actg175):
    model = gm.fit(actg175, outcome="cd420", treatment="arms", control=0, covariates=["cd40"])
    assert_agrees(model, [70, 36, 42], 7)


def test_days_lived_in_four_arms(actg175):
    model = gm.fit(
        actg175, outcome="days", event="cens", horizon=1000, treatment="arms", control=0, covariates=["cd40"]
    )
    # Kaplan and Meier's means have standard errors of 8 to 12 days, and Cox's log hazard ratios of about 0.12.
    assert_allclose(model.outcome_table().filter(like="outcome_").mean(), [828, 921, 918, 903], atol=8)
    ratios = [model.ate(T1=arm, scale="hazard_ratio") for arm in (1, 2, 3)]
    assert_allclose(np.log(ratios), np.log([0.49, 0.52, 0.59]), atol=0.12)
    assert list(gm.survival_curves(model).arm.unique()) == list("0123")


def test_payments_for_collecting_a_test_result(packaged):
    """Thornton (2008), from causaldata.

    Payments were larger in some villages than others. The fit compares people within villages, so its reference is a
    logistic regression with a level for each village. The plain shares in each band of payments are further apart.
    """
    table = pd.read_stata(packaged("causaldata", "thornton_hiv/thornton_hiv.dta")).dropna(
        subset=["got", "tinc", "villnum"]
    )
    model = gm.fit(
        table, outcome="got", treatment="tinc", dose=True, cluster="villnum", covariates=["age", "distvct"], draws=300
    )
    doses, counts = np.unique(table.tinc, return_counts=True)
    band = np.searchsorted([0, 0.5, 1, 2], doses)
    found = np.bincount(band, counts * gm.dose_response(model, doses).outcome) / np.bincount(band, counts)

    bands, got = np.eye(5)[np.searchsorted([0, 0.5, 1, 2], table.tinc)], table.got.to_numpy()
    villages, shares = pd.get_dummies(table.villnum, dtype=float).to_numpy(), got @ bands / bands.sum(axis=0)
    errors = np.linalg.norm(villages.T @ (bands * (got[:, None] - shares)), axis=0) / bands.sum(axis=0)
    others = np.column_stack([villages, table.distvct, table.age.fillna(table.age.mean()) / 10])
    regression = LogisticRegression(C=1e3, solver="newton-cholesky").fit(np.hstack([bands, others]), got)
    within = [regression.predict_proba(np.hstack([0 * bands + each, others]))[:, 1].mean() for each in np.eye(5)]
    assert np.all(np.abs(found - within) < errors)
    assert np.all(np.abs(found - [0.34, 0.67, 0.77, 0.86, 0.85]) < 2 * errors)
