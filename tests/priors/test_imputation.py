"""Missing outcomes are imputed as the closed forms say."""

import numpy as np
import pytest
from scipy import stats

import gpmix_nb as gm


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    T = 1 * (np.arange(600) < 200)
    Y = rng.normal(T, 1 + 2 * T)
    return Y, T, gm.GPMixture(sampler="mode", draws=6000).fit(Y, T, propensity=1 / 3)


@pytest.mark.parametrize("correlation", [-1, 0, 0.5, 1])
def test_the_sample_s_average_has_neyman_s_variance(trial, correlation):
    Y, T, model = trial
    s1, s0 = Y[T == 1].std(), Y[T == 0].std()
    sd = np.sqrt(s1**2 / 200 + s0**2 / 400 - (s1**2 + s0**2 - 2 * correlation * s1 * s0) / 600)
    found = gm.average_effect(model, sample=True, correlation=correlation)
    assert (found.upper - found.lower) / 3.92 == pytest.approx(sd, rel=0.05)
    assert found.effect == pytest.approx(Y[T == 1].mean() - Y[T == 0].mean(), abs=0.1 * sd)
    table = model.potential_outcomes(correlation=correlation)
    assert found.effect == pytest.approx(np.mean(table[..., 1] - table[..., 0]))


def test_missing_successes_are_beta_binomial():
    T = np.repeat([0, 1], [150, 100])
    Y = np.r_[np.arange(150) < 45, np.arange(100) < 60] * 1
    model = gm.GPMixture(sampler="mode", draws=6000).fit(Y, T, propensity=0.4)
    successes = model.potential_outcomes()[:, T == 0, 1].sum(axis=1)
    exact = stats.betabinom(150, 60.5, 40.5)
    assert [successes.mean(), successes.std()] == pytest.approx([exact.mean(), exact.std()], abs=0.06 * exact.std())


def test_the_copula_joins_two_risks_as_a_bivariate_normal_does():
    T = np.repeat([0, 1], 500)
    Y = np.r_[np.arange(500) < 150, np.arange(500) < 300] * 1
    model = gm.GPMixture(sampler="mode").fit(Y, T, propensity=0.5)
    both = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).cdf(stats.norm.ppf([0.3, 0.6]))
    assert model.potential_outcomes(correlation=0.7).prod(axis=2).mean() == pytest.approx(both, abs=0.005)
    assert np.diff(model.potential_outcomes(correlation=1)).min() == 0


def test_every_kind_keeps_what_was_seen_and_agrees_with_its_average(fit, kind):
    model = fit(kind)
    table = model.potential_outcomes()
    data, values = model._fit.data, model._fit.treatments
    assert table.shape == (1000, 240, len(values)) and np.isfinite(table).all()
    seen = data.treated[:, None] == values
    if kind == "survival":
        assert (table[:, seen] >= data.Y).all() and table.max() == 2
        seen &= data.outcome.event[:, None]
    assert (table[:, seen] == data.Y[seen.any(axis=1)]).all()

    view = model if len(values) == 2 else model.contrast(T1=values[-1] if kind == "dose" else "email")
    usual, own = gm.average_effect(view), gm.average_effect(view, sample=True)
    width = usual.upper - usual.lower
    assert own.effect == pytest.approx(usual.effect, abs=0.15 * width)
    assert 0.45 < (own.upper - own.lower) / width < 1.3


@pytest.mark.parametrize("kind", ["trials", "count", "positive", "survival"])
def test_under_a_link_the_correlation_orders_the_two_outcomes(fit, kind):
    tables = [fit(kind).potential_outcomes(correlation=each).reshape(-1, 2)[::7] for each in (-0.9, 0, 0.9)]
    low, middle, high = (stats.spearmanr(table).statistic for table in tables)
    assert low + 0.25 < middle < high - 0.25


def test_a_missing_outcome_has_its_own_cluster_s_effect(fit, study):
    guesses = fit("clusters").potential_outcomes().mean(axis=0)[np.arange(240), 1 - study.drug]
    schools = study.assign(guess=guesses).groupby("school")[["marks", "guess"]].mean()
    assert schools.corr().iloc[0, 1] > 0.9


def test_the_sample_s_average_on_other_scales_and_people(fit, study):
    model = fit("survival")
    usual, own = (gm.average_effect(model, scale="survival", sample=sample) for sample in (False, True))
    assert own.effect == pytest.approx(usual.effect, abs=0.02)
    model = fit("weights")
    table = model.potential_outcomes()
    expected = np.average(np.diff(table).mean(axis=0)[:, 0], weights=study.people * study.drug)
    assert gm.average_effect(model, "treated", sample=True).effect == pytest.approx(expected)


def test_the_paper_s_prior_imputes_too(fit, study):
    table = fit("gaussian", prior="paper", sampler="auto", propensity=0.5).potential_outcomes(correlation=0.5)
    assert np.array_equal(table[0, np.arange(240), study.drug], study.score) and np.isfinite(table).all()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("gaussian", {"sample": True, "correlation": 1.5}, "from -1 to 1"),
        ("gaussian", {"sample": True, "correlation": np.nan}, "from -1 to 1"),
        ("gaussian", {"correlation": 0.5}, "Add sample=True"),
        ("gaussian", {"sample": True, "population": True}, "Choose one"),
        ("arms", {"sample": True, "correlation": 0.5}, "is for two arms"),
    ],
)
def test_refusals(fit, kind, options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.average_effect(fit(kind).contrast(T1="call") if kind == "arms" else fit(kind), **options)
