"""The default model, fitted live: its intervals cover, and it is the same model however it is computed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gpmix_nb as gm
from gpmix_nb.samplers.auto import _EXACT_ROWS

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.GPMixWarning")

FALSE_ALARM = 0.001


def confounded(rng, n):
    """Covariates, treatments, untreated means and effects. Each study has curves of its own."""
    X = rng.standard_normal((n, 3))
    a, b, c, d = rng.standard_normal(4)
    T = 1 * (rng.random(n) < expit(0.7 * X[:, 0]))
    return X, T, X[:, 0] + a * np.sin(X[:, 1]), 0.5 * b + 0.4 * c * X[:, 0] + 0.4 * d * np.tanh(2 * X[:, 2])


@pytest.mark.parametrize(("kind", "sampler"), [("number", "auto"), ("event", "auto"), ("number", "features")])
def test_intervals_cover_and_are_no_wider_than_they_need_be(kind, sampler):
    rng = np.random.default_rng(0)
    studies = 24
    scores = []
    rows = []
    for _ in range(studies):
        X, T, f, effect = confounded(rng, 150)
        Y = f + T * effect + rng.standard_normal(150)
        if kind == "event":
            Y = 1 * (rng.random(150) < expit(f + T * effect))
            effect = expit(f + effect) - expit(f)
        model = gm.GPMixture(sampler=sampler, draws=200, progress=False).fit(Y, T, X=X)
        lower, upper = model.effect_interval()
        rows.append(np.mean((lower <= effect) & (effect <= upper)))
        scores.append((model.ate() - effect.mean()) / (np.ptp(model.ate_interval()) / 3.92))
    least, most = stats.chi2.ppf([FALSE_ALARM / 2, 1 - FALSE_ALARM / 2], studies)
    assert least < np.sum(np.square(scores)) < most
    assert np.mean(rows) > 0.95 + stats.t.ppf(FALSE_ALARM, studies - 1) * stats.sem(rows)
    assert np.mean(rows) > 0.85


@pytest.mark.parametrize("kind", ["heavy tails", "constant risk difference"])
def test_one_more_row_does_not_change_the_model(kind):
    rng = np.random.default_rng(0)
    X, T, f, effect = confounded(rng, _EXACT_ROWS + 1)
    if kind == "heavy tails":
        noise = rng.standard_t(2, len(T) // 2 + 1)
        Y = f + T * effect + rng.permutation(np.append(noise, -noise))[: len(T)]
    else:
        Y = 1 * (rng.random(len(T)) < 0.7 * expit(2 * f) + 0.25 * T)
    exact, summed = (gm.GPMixture(progress=False).fit(Y[:n], T[:n], X=X[:n]) for n in (len(T) - 1, len(T)))
    assert [each.summary().method.split(":")[0] for each in (exact, summed)] == ["hmc", "features"]
    for model in (exact, summed):
        assert any("outliers" in note for note in model.summary().notes) == (kind == "heavy tails")
    sds = [each.effect_draws(X).std(axis=0) for each in (exact, summed)]
    assert np.sqrt(np.mean(((exact.effect(X) - summed.effect(X)) / sds[0]) ** 2)) < 0.5
    assert sds[1].mean() == pytest.approx(sds[0].mean(), rel=0.25)


def test_a_windfall_that_the_pilot_missed_is_not_clipped():
    rng = np.random.default_rng(0)
    T = np.arange(20_000) % 2
    model = gm.GPMixture(sampler=gm.Features(pilot_rows=600, held_rows=600), progress=False)
    limited = []
    for Y in rng.standard_t(2.5, (4, len(T))):
        limited.append(any("outliers" in note for note in model.fit(Y, T, propensity=0.5).summary().notes))
        Y[[1, 3, 5]] += 4000
        assert model.fit(Y, T, propensity=0.5).ate() == pytest.approx(Y[T == 1].mean() - Y[T == 0].mean(), rel=0.1)
    assert any(limited)


def test_a_ratio_among_the_poor_is_not_carried_to_the_rich():
    """Earnings go with last year's, and their noise does not. Only the poor are trained, and then all earn alike."""
    rng = np.random.default_rng(0)
    before = rng.gamma(2, 10, 1500)
    T = 1 * (rng.random(1500) < expit(1 - before / 3))
    noise = rng.normal(0, 8, (2, 1500))
    untrained, trained = np.maximum([2 + 0.9 * before + noise[0], 6 + noise[1]], 0)
    model = gm.GPMixture(progress=False).fit(np.where(T, trained, untrained), T, X=before[:, None])
    assert model.summary().likelihood == "gaussian"
    assert model.ate() == pytest.approx(np.mean(trained - untrained), abs=np.ptp(model.ate_interval()) * 3 / 3.92)


def test_a_few_summed_rows_give_about_the_width_of_a_poisson_regression():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"t": np.arange(8) % 2, "old": np.arange(8) // 4, "years": rng.integers(200, 5000, 8)})
        table["y"] = rng.poisson(table.years * 0.04 * np.exp(0.3 * table.old + 0.25 * table.t))
        model = gm.fit(table, outcome="y", treatment="t", exposure="years", propensity=0.5, draws=400)
        poisson = 3.92 * np.sqrt(np.sum(1 / table.groupby("t").y.sum()))
        ratios.append(np.ptp(np.log(model.ate_interval(scale="ratio"))) / poisson)
    assert min(ratios) > 2 / 3 and max(ratios) < 2


@pytest.mark.parametrize("seed", [2, 5, 8])
def test_a_few_fortunes_are_not_taken_for_heterogeneity(seed):
    """These seeds draw pilots in which a first fit hides how uneven the noise is."""
    households = gm.datasets.load_401k()
    model = gm.fit(households, outcome="net_financial_assets", treatment="eligible", random_state=seed, draws=100)
    assert model.effect().std() < model.ate()


@pytest.mark.parametrize(("setting", "seed"), [(53, 53), (43, 2)], ids=["misfit taken for noise", "a steep curve"])
def test_no_row_gets_a_wild_effect(data_file, setting, seed):
    X = pd.read_csv(data_file("acic2016/x.csv.gz"))
    table = pd.read_csv(data_file(f"acic2016/{setting}_001.csv.gz"))
    model = gm.GPMixture(random_state=seed).fit(table.y, table.z, X=X)
    errors = model.effect() - (table["mu.1"] - table["mu.0"])
    assert np.mean(errors**2) < table.y.var()
