"""GPMixture inside the real scikit-learn, EconML, DoWhy, ArviZ and Polars."""

import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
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


def test_econmls_interpreters_find_the_modifier(model):
    from econml.cate_interpreter import SingleTreeCateInterpreter, SingleTreePolicyInterpreter

    tree = SingleTreeCateInterpreter(include_model_uncertainty=True, max_depth=1).interpret(model, X)
    young = X[X["age"] <= tree.tree_model_.tree_.threshold[0]]
    assert tree.tree_model_.tree_.feature[0] == 0 and "CATE" in tree.export_graphviz(feature_names=COVARIATES)
    assert_allclose(np.ravel(tree.node_dict_[1]["ci"]), model.ate_interval(young))
    for options in ({}, {"risk_level": 0.05, "include_model_uncertainty": True}):
        rule = SingleTreePolicyInterpreter(max_depth=1, **options).interpret(model, X, sample_treatment_costs=2.0)
        assert np.mean(rule.treat(X) == (X["age"] > 0)) > 0.9
        assert "age" in rule.export_graphviz(feature_names=COVARIATES)


def test_econmls_scorer_prefers_the_model_that_finds_the_variation(model):
    from econml.score import RScorer

    flat = gm.GPMixture(sampler="mode").fit(np.random.default_rng(0).normal(size=200), T, X=X, inference="auto")
    new = shoppers(600, seed=1)
    scorer = RScorer(model_y=LinearRegression(), model_t=LogisticRegression(), discrete_treatment=True, random_state=0)
    ensemble, score = scorer.fit(new["spend"], new["card"], X=new[COVARIATES]).ensemble([flat, model])
    assert score > 0.3
    assert_allclose(ensemble.effect(X), model.effect(X), atol=1e-6)
    assert_allclose(ensemble.marginal_effect(T, X), model.const_marginal_effect(X), atol=1e-6)


def test_econmls_results_hold_our_numbers(model):
    rows = model.effect_inference(X[:5], T0=1, T1=0).summary_frame(decimals=9)
    assert_allclose(rows["point_estimate"], -model.effect(X[:5]), atol=1e-8)
    assert_allclose(rows[["ci_lower", "ci_upper"]].T, model.effect_interval(X[:5], T0=1, T1=0), atol=1e-8)
    average = model.ate_inference(X)
    assert_allclose([average.mean_point, *average.conf_int_mean()], [model.ate(), *model.ate_interval()])
    assert average.stderr_mean == pytest.approx(model.effect_draws().mean(axis=1).std(), rel=0.1)
    assert "ci_mean_lower" in str(average) and "ci_mean_lower" in str(model.const_marginal_ate_inference(X))


def test_econml_is_not_imported_but_may_be_later():
    code = """
import sys, gpmix_nb as gm
model = gm.GPMixture("paper", draws=10).fit([1, 2, 4, 3, 5, 7], [0, 1] * 3, X=[1, 2, 3, 5, 4, 2], propensity=0.5)
model.const_marginal_effect()
assert "econml" not in sys.modules
from econml.score import EnsembleCateEstimator
EnsembleCateEstimator(cate_models=[model], weights=[1.0])
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


@pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")
@pytest.mark.parametrize("form", ["table", "arrays", "file", "dask"])
def test_a_pipeline_gets_the_users_own_columns(form, tmp_path):
    import dask.dataframe as dd

    table = TABLE.assign(region=np.tile(["north", "south"], 100), spend=Y.mask(Y.index == 7))
    columns = make_column_transformer((OneHotEncoder(), ["region"]), ("passthrough", ["income"]))
    pipeline, used = make_pipeline(columns, LogisticRegression(C=0.05)), table.dropna()
    table.to_csv(tmp_path / "table.csv", index=False)
    if form == "arrays":
        model = gm.GPMixture("paper", draws=20).fit(table["spend"], T, X=X, W=table[["region"]], propensity=pipeline)
    else:
        data = {"table": table, "file": tmp_path / "table.csv", "dask": dd.from_pandas(table, npartitions=2)}[form]
        model = gm.fit(data, outcome="spend", treatment="card", propensity=pipeline, prior="paper", draws=20)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    expected = cross_val_predict(pipeline, used, used["card"], cv=folds, method="predict_proba")[:, 1]
    assert_allclose(model._fit.problem.propensity, expected)
    with pytest.raises(gm.InputError, match="On the columns 'age'"):
        gm.fit(table, outcome="spend", treatment="card", covariates=["age"], propensity=pipeline)


@pytest.mark.parametrize("modifiers", [["age"], []], ids=["X overlaps W", "no X"])
def test_dowhy_estimates_and_refutes(modifiers):
    pytest.importorskip("dowhy", reason="DoWhy cannot be installed on Python 3.14")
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
    plt.close("all")
    drawn = arviz.plot_trace(fitted.to_xarray(X[:2]))
    if arviz.__version__.startswith("0."):  # ArviZ 1 returns no array of axes.
        assert drawn.shape == (len(draws) + 1, 2)
    named = " ".join(f"{ax.get_title()} {ax.get_ylabel()}" for ax in plt.gcf().axes if ax.lines)
    plt.close("all")
    assert all(name in named for name in [*draws, "effect"])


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
    monkeypatch.setattr("gpmix_nb._estimator.query.BLOCK_VALUES", 1)
    assert_allclose(ours.effect(polars.concat([frame] * 6)), np.tile(expected.effect(), 6), atol=1e-9)


AVERAGES = ["const_marginal_ate", "const_marginal_ate_interval", "marginal_ate", "marginal_ate_interval"]
RESULTS = ["const_marginal_effect_inference", "marginal_effect_inference", "effect_inference"]
SUMMARIES = ["const_marginal_ate_inference", "marginal_ate_inference", "ate_inference"]


@pytest.mark.parametrize("kind", ["two arms", "three arms", "dose"])
def test_every_method_of_econml_agrees_with_its_linear_model(kind):
    from econml.dml import LinearDML

    rng = np.random.default_rng(0)
    covariates = pd.DataFrame(rng.normal(size=(400, 2)), columns=COVARIATES)
    values = {"two arms": 2, "three arms": 3, "dose": 50}[kind]
    given = pd.Series(rng.integers(values, size=400) / (25 if kind == "dose" else 1), name="card")
    given = given if kind == "dose" else given.astype(int)
    spend = pd.Series(covariates.income + given * (2 + covariates.age) + rng.normal(0, 0.5, 400), name="spend")
    options = {"dose": True} if kind == "dose" else {"control": 0}
    ours = gm.GPMixture(sampler="mode").fit(spend, given, X=covariates, **options)
    assignment = LinearRegression() if kind == "dose" else LogisticRegression()
    peer = LinearDML(model_y=LinearRegression(), model_t=assignment, discrete_treatment=kind != "dose", random_state=0)
    peer.fit(spend, given, X=covariates)

    def both(method):
        arguments = (1, covariates) if method.startswith("marginal") else (covariates,)
        move = {} if "marginal" in method else {"T0": 0, "T1": 1}
        found = getattr(ours, method)(*arguments, **move)
        return pickle.loads(pickle.dumps(found)), getattr(peer, method)(*arguments, **move)

    def assert_near(found, expected):
        assert np.shape(found) == np.shape(expected)
        assert np.abs(np.subtract(found, expected)).mean() < 0.4

    def offered(methods):
        return [each for each in methods if kind != "dose" or not each.startswith("const")]

    for method in offered(AVERAGES):
        assert_near(*both(method))
    for found, expected in map(both, offered(RESULTS)):
        assert_near(found.point_estimate, expected.point_estimate)
        assert_near(found.conf_int(), expected.conf_int())
        assert found.summary_frame().shape == expected.summary_frame().shape
    for found, expected in map(both, offered(SUMMARIES)):
        assert_near(found.mean_point, expected.mean_point)
        assert_near(found.conf_int_mean(), expected.conf_int_mean())
        assert "ci_mean_lower" in str(found)
    assert_allclose(ours.marginal_ate_inference(1).conf_int_mean(alpha=0.2), ours.marginal_ate_interval(1, alpha=0.2))
    for method in ("cate_feature_names", "cate_output_names", "cate_treatment_names"):
        assert getattr(ours, method)() == list(getattr(peer, method)())
    assert ours.cate_treatment_names(["offer"]) == list(peer.cate_treatment_names(["offer"]))
