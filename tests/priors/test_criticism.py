"""`compare` is leave-one-out, ArviZ reads our fits, and a notebook shows them."""

import json
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from scipy import stats

import gpmix_nb as gm
from gpmix_nb.analysis._compare import log_scores

with warnings.catch_warnings(action="ignore"):
    import arviz as az


def loo_of(model):
    with warnings.catch_warnings(action="ignore"):
        found = az.loo(model.to_arviz())
    return float(found.elpd if hasattr(found, "elpd") else found.elpd_loo)


def refitted(Y, T, rows, score, **options):
    """The scores of these rows, each from a fit to all the others."""
    models = (
        gm.GPMixture(sampler="mode", **options).fit(np.delete(Y, i), np.delete(T, i), propensity=0.5) for i in rows
    )
    return [score(model, i) for model, i in zip(models, rows)]


@pytest.mark.filterwarnings("ignore::gpmix_nb.GPMixWarning")
@pytest.mark.parametrize("effect", [(0, 1000), (-0.5, 0.1)])
def test_gaussian_scores_are_those_of_refitting_at_the_same_noise(effect):
    T = np.arange(120) % 2
    Y = np.random.default_rng(0).normal(T)
    model = gm.GPMixture(gm.LearnedPrior(effect=effect), "mode", draws=20_000).fit(Y, T, propensity=0.5)
    noise = model._fit.outcome_sd * model._fit.posterior.noise_sd
    X = np.column_stack([np.ones(120), T])
    belief = np.array([0, effect[1] ** -2])

    def score(i):
        weights = (np.arange(120) != i) / noise**2
        V = np.linalg.inv(X.T * weights @ X + np.diag(belief))
        beta = V @ (X.T * weights @ Y + belief * effect[0])
        return stats.norm.logpdf(Y[i], X[i] @ beta, np.sqrt(noise[i] ** 2 + X[i] @ V @ X[i]))

    exact = np.array([score(i) for i in range(120)])
    assert log_scores(model._fit) == pytest.approx(exact, rel=0.015)
    assert log_scores(model._fit).sum() == pytest.approx(exact.sum(), abs=0.5)


def test_binary_scores_are_those_of_refitting():
    T = np.arange(60) % 2
    Y = 1 * (np.arange(60) < np.where(T, 44, 20))
    rows = [0, 1, 58, 59]
    exact = refitted(Y, T, rows, lambda model, i: stats.bernoulli.logpmf(Y[i], model.outcome(T=T[i])[0]), draws=8000)
    model = gm.GPMixture(sampler="mode").fit(Y, T, propensity=0.5)
    assert log_scores(model._fit)[rows] == pytest.approx(exact, abs=0.015)


def test_arviz_finds_the_same_score_and_draws_the_replicas(fit, kind):
    model = fit(kind)
    data = model.to_arviz()
    name = model.summary().outcome
    replicas = data["posterior_predictive"][name].to_numpy()
    seen = data["observed_data"][name].to_numpy()
    assert replicas.shape == data["log_likelihood"][name].shape == (2, 500, 240)
    assert replicas.mean() == pytest.approx(seen.mean(), abs=0.1 * seen.std())
    assert replicas.std() == pytest.approx(seen.std(), rel=0.2)
    if (
        kind != "positive"
    ):  # ArviZ divides the posterior by this density, and an amount was fitted by a quasi-likelihood.
        assert loo_of(model) == pytest.approx(log_scores(model._fit).sum(), abs=2.5)


@pytest.mark.filterwarnings("ignore")
def test_arviz_plots_the_posterior_and_the_prior(fit):
    plt.switch_backend("agg")
    after, before = fit("gaussian").to_arviz(), fit("gaussian", sampler="prior").to_arviz()
    assert float(after["posterior"].ate.mean()) == pytest.approx(fit("gaussian").ate(), abs=0.02)
    if hasattr(az, "plot_ppc"):
        assert len(az.plot_ppc(after, num_pp_samples=5).lines) > 5
        assert len(az.plot_ppc(before, group="prior", num_pp_samples=5).lines) > 5
    else:
        az.plot_ppc_dist(after, num_samples=5)
        az.plot_ppc_dist(before, group="prior_predictive", num_samples=5)
        assert len(plt.get_fignums()) >= 2
    plt.close("all")


@pytest.mark.parametrize(
    "options", [{"prior": "paper", "sampler": "auto"}, {"sampler": "hmc"}, {"sampler": "features"}]
)
def test_and_for_every_sampler(fit, options):
    model = fit("gaussian", propensity=0.5, **options)
    table = gm.compare({"this": model, "mode": fit("gaussian")})
    assert loo_of(model) == pytest.approx(table.elpd["this"], abs=3)


def test_leaving_out_the_covariate_that_matters_loses(fit, kind):
    table = gm.compare({"without": fit(kind, covariates=["month"], controls=None), "with": fit(kind)})
    assert list(table.columns) == ["elpd", "se", "difference", "difference_se"]
    assert list(table.index) == ["with", "without"] and table.iloc[0, 2:].tolist() == [0, 0]
    assert table.difference["without"] == pytest.approx(table.elpd["without"] - table.elpd["with"])
    assert 0 < table.difference_se["without"] < table.se["without"] * 2


def test_survival_scores_differ_as_arviz_s_do(fit):
    models = {"without": fit("survival", covariates=["month"]), "with": fit("survival")}
    gap = loo_of(models["without"]) - loo_of(models["with"])
    assert gm.compare(models).difference["without"] == pytest.approx(gap, abs=2.5)


def test_a_density_and_a_probability_are_put_on_one_scale(fit, study):
    def gap(data):
        models = {name: fit("positive", data=data, likelihood=name) for name in ("gaussian", "positive")}
        return gm.compare(models).difference["gaussian"]

    assert gap(study) == pytest.approx(gap(study.assign(cost=study.cost * 1000)), rel=0.01)
    assert gap(study) < -10


def test_models_of_different_rows_are_refused_by_name(fit, study):
    plain = fit("gaussian")
    others = {
        "240 and 239 rows": fit("gaussian", data=study[1:]),
        "outcomes differ": fit("gaussian", data=study[::-1]),
        "weights differ": fit("weights"),
    }
    for reason, other in others.items():
        with pytest.raises(gm.InputError, match=f"'a' and 'b' are not of the same rows.*{reason}"):
            gm.compare({"a": plain, "b": other})
    for models, message in [([plain, plain], "dictionary"), ({"a": plain, "b": gm.GPMixture()}, "'b' is not a fitted")]:
        with pytest.raises(gm.InputError, match=message):
            gm.compare(models)


def test_every_answer_has_html_in_which_a_name_stays_text(fit, study):
    names = {"score": "<script>$y$", "age": "<script>age", "arm": "<script>arm"}
    data = study.replace({"call": "<script>call"}).rename(columns=names)
    options = {"data": data, "outcome": names["score"], "covariates": [names["age"]]}
    model, arms = fit("gaussian", **options), fit("arms", treatment=names["arm"], **options)
    questions = [gm.average_effect, gm.heterogeneity, gm.policy, gm.sensitivity, gm.check_model]
    answers = [model, *(question(model) for question in questions), gm.validate(model, folds=2)]
    answers += [gm.partial_effect(model, names["age"]), arms, gm.policy(arms), gm.policy_tree(arms, folds=2)]
    for answer in answers:
        page = answer._repr_html_()
        assert "<script>" not in page and "mathjax_ignore" in page and "nan" not in page.lower(), type(answer)
    assert f"{model.ate():.3f}" in model._repr_mimebundle_()["text/plain"]
    assert "GPMixture" in gm.GPMixture()._repr_html_() and repr(model).startswith("GPMixture(")


def test_in_jupyter_a_fit_has_one_bar_that_is_filled_and_then_its_finding():
    source = """
import gpmix_nb as gm
men = gm.datasets.load_nsw()[::3]
gm.fit(men, outcome="earnings_1978", treatment="training", covariates=["age"], propensity=0.4, progress=True)
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    bar, finding = NotebookClient(notebook, kernel_name="python3").execute().cells[0].outputs
    assert '<progress value="1.000">' in bar.data["text/html"]
    assert "Average effect" in finding.data["text/html"] and "stderr" not in json.dumps(notebook)
