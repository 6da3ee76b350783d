"""What a fitted model promises about its results, under every prior and sampler."""

import re
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROLES = {"outcome": "spend", "treatment": "card"}
QUICK = {"prior": "paper", "draws": 200, "chains": 2, "propensity": 0.5}
SAMPLERS = {"mode": "learned", "hmc": "learned", "features": "learned", "collapsed": "paper", "gibbs": "paper"}


def customers(n=80, seed=0):
    """A card raises spending by 3 + 2 × income, and richer customers are likelier to have one."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"income": rng.normal(size=n), "region": rng.choice(["north", "south", "west"], n)})
    table["card"] = rng.binomial(1, expit(0.4 * table["income"]))
    table["spend"] = 10 + table["income"] + table["card"] * (3 + 2 * table["income"]) + rng.normal(0, 0.5, n)
    return table


def fit_with(sampler):
    short = gm.Gibbs(steps=400, burn_in=200) if sampler == "gibbs" else sampler
    return gm.fit(customers(), **ROLES, prior=SAMPLERS[sampler], sampler=short, draws=200, chains=2)


@pytest.fixture(scope="module", params=SAMPLERS)
def model(request):
    return fit_with(request.param)


def test_effects_at_new_rows_are_in_the_outcomes_units(model):
    new = customers(30, seed=1)
    lower, upper = model.effect_interval(new)
    assert np.sqrt(np.mean((model.effect(new) - (3 + 2 * new["income"])) ** 2)) < 0.75
    assert np.all((lower < model.effect(new)) & (model.effect(new) < upper))
    assert model.effect_draws(new).shape == (200, 30)


def test_the_average_is_the_mean_of_the_effects(model):
    for rows in (None, customers(30, seed=1)):
        assert model.ate(rows) == model.effect(rows).mean()
        assert_allclose(model.ate_interval(rows, 0.2), np.quantile(model.effect_draws(rows).mean(axis=1), [0.1, 0.9]))


def test_a_row_does_not_depend_on_its_batch(model):
    new = customers(1100, seed=1)
    for method in (model.effect, model.effect_interval, model.effect_draws):
        whole = np.asarray(method(new))
        assert_allclose(method(new[:5]), whole[..., :5], atol=1e-8)
        assert_allclose(method(new[-1:]), whole[..., -1:], atol=1e-8)
        assert_allclose(method(customers()), method(), atol=1e-8)


def test_the_same_call_gives_the_same_numbers(model):
    again = gm.fit(customers(), **ROLES, **model.get_params())
    assert_array_equal(again.effect_draws(), model.effect_draws())
    assert_array_equal(model.effect_interval(), model.effect_interval())


def test_changing_a_result_does_not_change_the_model(model):
    before = model.effect_table()
    for result in (model.effect(), model.effect_draws(), *model.effect_interval()):
        result[:] = 0
    assert_frame_equal(model.effect_table(), before)


def test_a_saved_model_is_whole(model, tmp_path):
    loaded, new = gm.load(model.save(tmp_path / "model.gpmix")), customers(30, seed=1)
    assert_array_equal(loaded.effect_draws(new), model.effect_draws(new))
    assert_frame_equal(loaded.effect_table(new), model.effect_table(new), check_exact=True)
    assert loaded.summary() == model.summary()
    assert repr(loaded) == repr(model)
    assert_frame_equal(loaded._fit.data.covariates, model._fit.data.covariates)
    assert_frame_equal(gm.group_effects(loaded, by="region"), gm.group_effects(model, by="region"))
    refit = loaded._fit.refit(loaded._fit.problem, seed=0)
    assert_allclose(refit.effect.mean_weights, model._fit.posterior.effect.mean_weights, atol=1e-8)


def test_draws_come_by_chain(model):
    draws = model.to_xarray()
    assert draws["ate"].dims == ("chain", "draw")
    assert set(draws) == {"ate", *model._fit.posterior.trace}
    assert_allclose(draws["ate"].values.ravel(), model.effect_draws().mean(axis=1))


def test_a_new_process_fits_and_loads_the_same_numbers(tmp_path):
    customers().to_pickle(tmp_path / "table.pkl")
    new = customers(10, seed=1)
    new.to_pickle(tmp_path / "new.pkl")
    models = {prior: gm.fit(customers(), **ROLES, prior=prior, draws=100) for prior in ("learned", "paper")}
    for prior, fitted in models.items():
        fitted.save(tmp_path / f"{prior}.gpmix")
    script = """
import numpy as np, pandas as pd, gpmix_nb as gm
table, new = pd.read_pickle("table.pkl"), pd.read_pickle("new.pkl")
loaded = {prior: gm.load(f"{prior}.gpmix") for prior in ("learned", "paper")}
for prior, model in loaded.items():
    again = gm.fit(table, outcome="spend", treatment="card", prior=prior, draws=100)
    np.save(prior, [model.effect_draws(new), again.effect_draws(new)])
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for prior, fitted in models.items():
        for draws in np.load(tmp_path / f"{prior}.npy"):
            assert_allclose(draws, fitted.effect_draws(new), atol=1e-9)


def test_a_fresh_seed_is_recorded_and_repeats_the_fit():
    first, second = (gm.fit(customers(), **ROLES, **QUICK, random_state=None) for _ in range(2))
    repeat = gm.fit(customers(), **ROLES, **QUICK, random_state=first.summary().seed)
    assert first.ate_interval() == repeat.ate_interval() != second.ate_interval()


def test_the_callers_data_are_never_modified_or_kept():
    table = customers()
    table.loc[3, "income"] = np.nan
    arrays = [table["spend"].to_numpy(copy=True), table["card"].to_numpy(float), table[["income"]].to_numpy(copy=True)]
    arrays.append(np.full(len(table), 0.5))
    table_before, arrays_before = table.copy(), [array.copy() for array in arrays]
    from_table = gm.fit(table, **ROLES, **QUICK)
    from_arrays = gm.GPMixture("paper", draws=100).fit(*arrays[:2], X=arrays[2], propensity=arrays[3])
    from_table.effect_table(table), from_arrays.effect_table(arrays[2])
    assert_frame_equal(table, table_before)
    for array, before in zip(arrays, arrays_before):
        assert_array_equal(array, before)
        held = from_arrays._fit.data
        assert not any(np.shares_memory(array, own) for own in (held.Y, held.treated, held.X, held.propensity))


def test_a_million_rows_are_predicted_in_bounded_memory():
    rng = np.random.default_rng(0)
    shops = [f"shop {number}" for number in range(40)]
    table = customers(400).assign(region=shops * 10)
    fitted = gm.fit(table, **ROLES, **QUICK | {"draws": 50, "chains": 1})
    region = pd.Categorical.from_codes(rng.integers(40, size=10**6), shops)
    many = pd.DataFrame({"income": rng.normal(size=10**6), "region": region})
    tracemalloc.start()
    effects, (lower, upper) = fitted.effect_table(many), fitted.ate_interval(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6, "the encoded rows alone would take 320 MB, and their draws 400 MB"
    assert_frame_equal(effects[-5:], fitted.effect_table(many[-5:]))
    assert lower < effects["effect"].mean() < upper


def test_an_unseen_level_is_warned_of_once_over_many_blocks(monkeypatch):
    fitted = gm.fit(customers(), **ROLES, **QUICK)
    monkeypatch.setattr("gpmix_nb._estimator.query.BLOCK_VALUES", 1)
    new = customers(5000, seed=1).replace({"region": {"west": "east"}})
    with pytest.warns(gm.GPMixWarning, match="east") as caught:
        fitted.effect(new)
    assert len(caught) == 1


def test_too_many_draws_are_refused_with_a_way_out():
    fitted = gm.fit(customers()[["spend", "card", "income"]], **ROLES, **QUICK)
    with pytest.raises(gm.InputError, match="at most 1,000,000 rows at a time"):
        fitted.effect_draws(np.zeros((10**6 + 1, 1)))


def test_effects_join_back_by_the_inputs_index():
    table = customers().set_axis([f"c{number}" for number in range(80)])
    table.loc[["c2", "c7"], "spend"] = np.nan
    fitted = gm.fit(table, **ROLES, **QUICK)
    joined = table.join(fitted.effect_table())
    assert list(joined.index[joined["effect"].isna()]) == ["c2", "c7"]
    assert_frame_equal(fitted.effect_table(table).drop(["c2", "c7"]), fitted.effect_table())


@pytest.mark.parametrize("prior", ["learned", "paper"])
def test_a_yes_or_no_outcome_stays_within_one(prior):
    table = customers()
    table["spend"] = np.where((table["card"] == 1) == (table["income"] > 0), "yes", "no")
    fitted = gm.fit(table, **ROLES, **QUICK | {"prior": prior})
    far = pd.DataFrame({"income": np.linspace(-3, 30, 50), "region": "north"})
    for rows in (None, far):
        for method in (fitted.effect, fitted.effect_interval, fitted.effect_draws, fitted.ate_interval):
            assert np.abs(method(rows)).max() <= 1
        lower, upper = fitted.ate_interval(rows)
        assert lower <= fitted.ate(rows) == fitted.effect(rows).mean() <= upper
    assert np.max(fitted.effect_interval(far)) == pytest.approx(1, abs=1e-15)
    assert "difference in risk" in str(fitted.summary())


def warnings_of(table, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = gm.fit(table, **ROLES, **QUICK | options)
        fitted.summary(), fitted.effect_table(), fitted.ate_interval()
    assert all(warning.category is gm.GPMixWarning and warning.filename == __file__ for warning in caught)
    assert tuple(str(warning.message) for warning in caught) == fitted.summary().warnings
    return fitted, fitted.summary().warnings


def test_clean_data_give_no_warning():
    assert warnings_of(customers())[1] == ()


def test_five_treated_rows_give_one_warning_and_wide_intervals():
    table = customers(500).assign(spend=np.random.default_rng(1).normal(size=500))
    balanced = gm.fit(table, **ROLES, sampler="mode", propensity=0.5)
    few, said = warnings_of(table.assign(card=np.arange(500) < 5), prior="learned", sampler="mode", propensity=None)
    assert sum("only 5" in message.lower() for message in said) == 1
    assert np.ptp(few.ate_interval()) > 2.5 * np.ptp(balanced.ate_interval())


def test_poor_overlap_gives_one_warning_that_counts_the_rows():
    table = customers().assign(chance=0.5)
    table.loc[table.index[table["card"] == 0][:7], "chance"] = 0.001
    (message,) = warnings_of(table, propensity="chance")[1]
    assert "overlap" in message and "7 rows" in message


def test_the_summary_says_what_was_used_and_what_ran():
    table = customers().assign(card=lambda t: t["card"].map({0: "B", 1: "A"}), tenure=np.arange(80) % 7 / 2)
    table.loc[:2, "spend"] = np.nan
    fitted = gm.fit(table, **ROLES, **QUICK, treated="A", controls=["tenure"])
    text = " ".join(str(fitted.summary()).split())
    treated = (table["card"][3:] == "A").sum()
    facts = [f"Treated card = A: {treated} rows", "77 used, 3 left out", "Covariates income, region", "Controls tenure"]
    for fact in [*facts, "must precede the treatment", "collapsed"]:
        assert fact in text
    printed = re.search(r"Average effect (\S+), 95% credible interval (\S+) to (\S+)", text).groups()
    assert_allclose(np.array(printed, float), [fitted.ate(), *fitted.ate_interval()], atol=0.005)


def test_without_covariates_the_effect_is_the_difference_in_means():
    table = customers(200)
    fitted = gm.GPMixture().fit(table["spend"], table["card"])
    assert np.ptp(fitted.effect()) < 1e-12
    assert fitted.ate() == pytest.approx(table.groupby("card")["spend"].mean().diff()[1], abs=0.3)


def test_a_classifier_gives_cross_fitted_clipped_propensities():
    table = customers()
    fitted = gm.fit(table, **ROLES, **QUICK | {"propensity": RandomForestClassifier(5)})
    propensity = fitted._fit.posterior.propensity
    assert (propensity.min(), propensity.max()) == (0.02, 0.98)
    assert np.corrcoef(propensity, table["card"])[0, 1] < 0.4, "on its own rows, a forest would repeat the treatment"
    assert "RandomForestClassifier, cross-fitted" in fitted.summary().propensity


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"prior": "flat"}, '"learned" or "paper"'),
        ({"prior": None}, '"learned" or "paper"'),
        ({"sampler": "gibbs"}, 'prior="paper"'),
        ({"prior": gm.PaperPrior(), "sampler": gm.HMC()}, 'prior="learned"'),
        ({"sampler": gm.Mode}, "sampler object"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**9}, "draws"),
        ({"draws": 100.5}, "draws"),
        ({"chains": 0}, "chains"),
        ({"random_state": "zero"}, "random_state"),
        ({"progress": "loud"}, "progress"),
    ],
)
def test_a_bad_option_is_refused_before_the_data_are_read(options, remedy):
    with pytest.raises(gm.InputError, match=re.escape(remedy)):
        gm.fit("no such file.csv", **ROLES, **options)


def test_bad_questions_are_refused():
    fitted = gm.fit(customers(), **ROLES, **QUICK)
    calls = {
        "alpha": lambda: fitted.effect_interval(alpha=95),
        "no rows": lambda: fitted.ate(customers()[:0]),
        "income": lambda: fitted.effect(customers().drop(columns="income")),
        "T0 and T1": lambda: fitted.effect(T1=2),
    }
    for named, call in calls.items():
        with pytest.raises(gm.InputError, match=named):
            call()


def test_the_papers_prior_refuses_many_rows_at_once():
    with pytest.raises(gm.InputError, match="learned"):
        gm.fit(customers(100_000), **ROLES, **QUICK)
