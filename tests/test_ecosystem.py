"""GPMixture inside the real scikit-learn, EconML, DoWhy, ArviZ and Polars."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils.validation import check_is_fitted

import gpmix_nb as gm
from gpmix_nb import diagnostics

COVARIATES = ["age", "income"]


def shoppers(n=200, seed=0):
    """The effect is 2 + 2 × age. Income confounds it."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=COVARIATES)
    table["card"] = rng.binomial(1, expit(0.6 * table["income"]))
    table["spend"] = 3 * table["income"] + table["card"] * (2 + 2 * table["age"]) + rng.normal(0, 0.5, n)
    return table


TABLE = shoppers()
Y, T, X = TABLE["spend"], TABLE["card"], TABLE[COVARIATES]


@pytest.fixture(scope="module")
def model():
    return gm.GPMixture(sampler="mode").fit(Y, T, X=X)


def test_scikit_learn_clones_and_sets_parameters(model):
    copy = clone(model)
    assert copy.get_params() == model.get_params()
    check_is_fitted(model)
    for call in (lambda: check_is_fitted(copy), copy.effect, copy.ate_interval, copy.summary):
        with pytest.raises(NotFittedError):
            call()
    copy.set_params(prior=gm.PaperPrior(), sampler=gm.Collapsed(), draws=40)
    assert clone(copy).fit(Y, T, X=X, propensity=0.5).effect_draws().shape == (40, 200)


def test_feature_names_follow_scikit_learn(model):
    assert (list(model.feature_names_in_), model.n_features_in_) == (COVARIATES, 2)
    refitted = gm.GPMixture("paper", draws=40).fit(Y, T, X=X, propensity=0.5)
    refitted.fit(Y, T, X=X.to_numpy()[:, :1], propensity=0.5)
    assert not hasattr(refitted, "feature_names_in_") and refitted.n_features_in_ == 1


def test_joblib_sends_a_model_to_another_process(model):
    (effects,) = joblib.Parallel(n_jobs=2)([joblib.delayed(model.effect)(X)])
    assert_allclose(effects, model.effect(), atol=1e-9)


def test_results_have_econmls_shapes_and_signs(model):
    from econml.dml import LinearDML

    peer = LinearDML(model_y=LinearRegression(), model_t=LogisticRegression(), discrete_treatment=True, random_state=0)
    peer.fit(Y, T, X=X)
    for arms in ({"T0": 0, "T1": 1}, {"T0": 1, "T1": 0}, {"T0": np.zeros(200), "T1": T.to_numpy()}):
        for method in ("effect", "effect_interval", "ate", "ate_interval"):
            ours, theirs = (np.array(getattr(estimator, method)(X, **arms)) for estimator in (model, peer))
            assert ours.shape == theirs.shape
            assert np.abs(ours - theirs).mean() < 0.5
    for method in ("const_marginal_effect", "const_marginal_effect_interval"):
        assert np.shape(getattr(model, method)(X)) == np.shape(getattr(peer, method)(X))


def test_arms_may_be_named_by_their_own_values():
    fitted = gm.GPMixture("paper", draws=40).fit(Y, T + 1, X=X, propensity=0.5, treated=2)
    assert_array_equal(fitted.effect(T0=1, T1=2), fitted.effect())
    assert_allclose(fitted.ate_interval(T0=2, T1=1), -np.array(fitted.ate_interval())[::-1])


def test_econmls_drtester_finds_the_heterogeneity(model):
    from econml.validate import DRTester

    new = shoppers(600, seed=1)
    held_out = [new[names].to_numpy() for names in (COVARIATES, "card", "spend")]
    tester = DRTester(model_regression=LinearRegression(), model_propensity=LogisticRegression(), cate=model)
    tester.fit_nuisance(*held_out, X.to_numpy(), T.to_numpy(), Y.to_numpy())
    result = tester.evaluate_all(held_out[0], X.to_numpy(), n_bootstrap=50).summary().iloc[0]
    assert result["blp_est"] == pytest.approx(1, abs=0.2)
    assert result["qini_pval"] < 0.01


@pytest.mark.parametrize("modifiers", [["age"], []], ids=["X overlaps W", "no X"])
def test_dowhy_estimates_and_refutes(modifiers):
    from dowhy import CausalModel
    from dowhy.causal_estimators.econml import Econml

    causal = CausalModel(TABLE, treatment="card", outcome="spend", common_causes=COVARIATES, effect_modifiers=modifiers)
    estimand = causal.identify_effect()
    estimand.set_identifier_method("backdoor")
    estimator = Econml(estimand, econml_estimator=gm.GPMixture(sampler="mode"), confidence_intervals=True)
    estimate = estimator.fit(TABLE, effect_modifier_names=modifiers).estimate_effect(TABLE)
    assert estimate.value == pytest.approx(2 + 2 * X["age"].mean(), abs=0.4)
    assert np.all(np.diff(estimate.effect_intervals, axis=0) > 0)
    placebo = {"method_name": "placebo_treatment_refuter", "placebo_type": "permute", "num_simulations": 2}
    refutation = causal.refute_estimate(estimand, estimate, **placebo, random_state=np.random.RandomState(0))
    assert abs(refutation.new_effect) < estimate.value / 3


@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::gpmix_nb.errors.GPMixWarning"
)
def test_arviz_reads_the_draws_and_agrees_on_the_diagnostics():
    import arviz
    import matplotlib.pyplot as plt

    fitted = gm.GPMixture("paper", gm.Gibbs(steps=300, burn_in=100), chains=4).fit(
        Y[:60], T[:60], X=X[:60], propensity=0.5
    )
    draws = fitted.to_xarray()
    assert draws.sizes["chain"] == 4 and len(draws) > 1
    table = arviz.summary(draws, round_to="none")
    assert table.loc["ate", "mean"] == pytest.approx(fitted.effect_draws().mean())
    for name, values in draws.items():
        assert diagnostics.rhat(values.values) == pytest.approx(table.loc[name, "r_hat"], rel=1e-6)
        assert diagnostics.ess(values.values) == pytest.approx(table.loc[name, "ess_bulk"], rel=1e-6)
    axes = arviz.plot_trace(fitted.to_xarray(X[:2]))
    assert axes.shape == (len(draws) + 1, 2)
    plt.close(axes[0, 0].figure)


def test_polars_frames_give_the_same_result_as_pandas(monkeypatch):
    import polars

    table = TABLE.assign(region=np.tile(["north", "south", "west", None], 50))
    frame = polars.from_pandas(table)
    options = {"outcome": "spend", "treatment": "card", "propensity": 0.5, "prior": "paper", "draws": 40}
    with pytest.warns(gm.GPMixWarning, match="region"):
        ours, expected = gm.fit(frame, **options), gm.fit(table, **options)
        arrays = gm.GPMixture("paper", draws=40).fit(
            frame["spend"], frame["card"], X=frame.drop("spend", "card"), propensity=0.5
        )
    assert_allclose(ours.effect_interval(frame), expected.effect_interval(), atol=1e-9)
    assert_allclose(arrays.effect(), expected.effect(), atol=1e-9)
    monkeypatch.setattr("gpmix_nb._estimator.effects.BLOCK_VALUES", 1)
    assert_allclose(ours.effect(polars.concat([frame] * 6)), np.tile(expected.effect(), 6), atol=1e-9)
