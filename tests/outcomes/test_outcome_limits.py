"""Outcomes that are impossible, outcomes at the edge of what can be fitted, and the mean as the target."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpmix_nb as gm
from gpmix_nb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")


def table_of(n=120, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "t": np.arange(n) % 2, "sent": rng.integers(5, 9, n)})
    counts = {"visits": rng.binomial(5, 0.3, n), "days": rng.exponential(100, n).round(1)}
    return table.assign(**counts, died=rng.binomial(1, 0.7, n), change=rng.normal(size=n))


def fit(table, outcome, **options):
    return gm.fit(table, outcome=outcome, treatment="t", **{"covariates": ["x"], "sampler": "mode", **options})


@pytest.mark.parametrize(
    ("outcome", "options", "column", "value", "message"),
    [
        ("visits", {"exposure": "days"}, "visits", -1, "outcome 'visits' is -1 in row 7.*cannot be negative"),
        ("visits", {"likelihood": "count"}, "visits", -1, "'visits' is -1 in row 7"),
        ("visits", {"likelihood": "count"}, "visits", 1.5, "whole number.*likelihood='positive'"),
        ("days", {"likelihood": "positive"}, "days", -2, "'days' is -2"),
        ("days", {"event": "died"}, "days", -2, "'days' is -2 in row 7. A time cannot be negative"),
        ("visits", {"exposure": "days"}, "days", 0, "exposure 'days' is 0 in row 7"),
        ("visits", {"exposure": "days"}, "days", np.inf, "'days' has an infinite value"),
        ("visits", {"trials": "sent"}, "visits", 9, "more successes than its trials, 'sent'"),
        ("visits", {"trials": "sent"}, "visits", 0.3, "not their share"),
        ("visits", {"trials": "sent"}, "sent", 0, "trials 'sent' is 0"),
        ("visits", {"trials": "sent"}, "sent", 6.5, "whole numbers"),
        ("days", {"event": "died"}, "died", 2, "event 'died' has the values '0', '1'.*'2'"),
    ],
)
@pytest.mark.parametrize("spread", [False, True])
def test_an_impossible_row_is_refused_by_name(outcome, options, column, value, message, spread):
    table = table_of().astype(float)
    table.loc[7, column] = value
    with pytest.raises(gm.InputError, match=message):
        fit(dd.from_pandas(table, npartitions=3) if spread else table, outcome, **options)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("days", {"event": "status"}, "'status' has the values '1'.*'2'.*event_value="),
        ("days", {"event": "died", "horizon": 1e4}, "horizon=10000 is past the follow-up of the .* arm"),
        ("days", {"event": "died", "horizon": 0.01}, "No row has the event 'died' before the horizon"),
        ("days", {"event": "died", "horizon": -1}, "horizon is -1"),
        ("days", {"horizon": 100}, "horizon= is for times.*event="),
        ("days", {"likelihood": "survival"}, "event="),
        ("days", {"event": "days"}, "both the outcome and the event"),
        ("days", {"event": "dyed"}, "Did you mean 'died'"),
        ("days", {"event": "died", "covariates": ["x", "died"]}, "'died' is the event"),
        ("days", {"event": "died", "exposure": "sent"}, "cannot be used together"),
        ("days", {"event": "died", "likelihood": "gaussian"}, "event= does not go with"),
        ("days", {"event": "died", "prior": "paper", "sampler": "auto"}, 'cannot take event=.*prior="learned"'),
        ("died", {"likelihood": "binary", "prior": "paper", "sampler": "auto"}, 'prior="learned"'),
        ("visits", {"likelihood": "binary"}, "more than two values.*trials="),
        ("visits", {"likelihood": "poisson"}, "likelihood='poisson' is not known"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(outcome, options, message):
    with pytest.raises(gm.InputError, match=message):
        fit(table_of().eval("status = died + 1"), outcome, **options)


def test_a_scale_that_has_no_meaning_is_refused(tmp_path, capsys):
    change, visits, coded = (
        fit(table_of(), "change"),
        fit(table_of(), "visits"),
        fit(table_of().eval("y = died + 1"), "y"),
    )
    for call, message in [
        (lambda: change.effect(scale="ratio"), "'change' can be negative"),
        (lambda: gm.group_effects(visits, "x", scale="odds_ratio"), "'visits' is not one"),
        (lambda: visits.ate(scale="hazard_ratio"), "without event="),
        (lambda: visits.ate(scale="log"), "not known"),
        (lambda: coded.ate(scale="ratio"), "Recode it as 0 and 1"),
        (lambda: gm.survival_curves(visits), "event="),
        (lambda: visits.outcome(T=2), "T must be an arm"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()
    table_of().to_csv(path := tmp_path / "study.csv", index=False)
    assert main(["fit", str(path), "--outcome=days", "--treatment=t", "--event=died", "--horizon=9999"]) == 2
    assert "--horizon 9999 is past" in capsys.readouterr().err


def test_spellings_of_an_event_give_one_result():
    table = table_of()
    expected = fit(table, "days", event="died")
    assert "died" not in gm.fit(table, outcome="days", treatment="t", event="died", sampler="mode").summary().covariates
    assert any(f"The horizon is {expected.summary().horizon:g}" in note for note in expected.summary().notes)
    for no, yes in [(False, True), (0.0, 1.0), ("No", " yes"), ("alive", "Dead"), ("censored", "event")]:
        assert fit(table.assign(died=np.where(table.died, yes, no)), "days", event="died").ate() == expected.ate()
    arrays = gm.GPMixture(sampler="mode").fit(table.days, table.t, X=table[["x"]], event=table.died.to_numpy())
    assert arrays.ate() == expected.ate()


@pytest.mark.parametrize(
    ("outcome", "options"),
    [("died", {}), ("days", {"likelihood": "positive"}), ("days", {"exposure": "sent"}), ("days", {"event": "died"})],
)
def test_units_and_the_arms_names_change_nothing(outcome, options):
    table = table_of()
    first = fit(table, outcome, **options)
    assert_allclose(
        fit(table.assign(**{outcome: 1e6 * table[outcome]}), outcome, **options).effect(),
        1e6 * first.effect(),
        atol=1e3 * table[outcome].std(),
    )
    assert_allclose(
        fit(table.assign(t=1 - table.t), outcome, **options).effect(), -first.effect(), atol=0.03 * table[outcome].std()
    )


@pytest.mark.parametrize("sampler", ["hmc", "features"])
@pytest.mark.parametrize(
    ("outcome", "options"), [("died", {}), ("visits", {"exposure": "days"}), ("days", {"event": "died"})]
)
def test_an_arm_with_no_events_fits_with_a_warning(outcome, options, sampler):
    table = table_of()
    table.loc[table.t == 1, ["died", "visits"]] = 0
    with pytest.warns(gm.GPMixWarning, match="treated arm has no events"):
        model = fit(table, outcome, **options, sampler=sampler)
    lower, upper = model.ate_interval()
    assert (lower > 0) if "event" in options else (upper < 0)
    ratios = model.effect_table(scale="hazard_ratio" if "event" in options else "ratio")
    assert np.isfinite(ratios).all(axis=None) and (ratios.lower > 0).all() and ratios.effect.median() < 0.1
    assert ratios.upper.median() > 0.01  # By the rule of three, sixty rows cannot show more.


def test_perfect_separation_fits_with_a_warning():
    table = table_of(200)
    table["y"] = 1 * (table.x + table.change > 0)
    with pytest.warns(gm.GPMixWarning, match="separate the outcome's two values"):
        model = fit(table, "y", covariates=["x", "change"], sampler="auto")
    assert np.isfinite(model.effect_table(scale="odds_ratio")).all(axis=None)
    assert -0.15 < model.ate_interval()[0] < 0 < model.ate_interval()[1] < 0.15


def test_one_row_for_many_people_gives_their_answer():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.binomial(7, 0.3, 1000), "t": rng.integers(2, size=1000)})
    people["y"] = rng.binomial(1, 0.1 + 0.05 * people.x * (1 + people.t))
    cells = people.groupby(["x", "t"]).y.agg(y="sum", sent="size").reset_index()
    apart, together = fit(people, "y", propensity=0.5), fit(cells, "y", trials="sent", propensity=0.5)
    assert_allclose(together.ate_interval(), apart.ate_interval(), atol=0.015)


def test_a_cluster_judges_the_outcome_by_all_its_rows():
    table = table_of(3000)
    table.loc[5, "died"], table.loc[5, "visits"] = 2, -1
    options = {"sampler": gm.Features(100, held_rows=200), "draws": 50}
    spread = dd.from_pandas(table, npartitions=3)
    assert fit(spread, "died", **options).summary().likelihood != "binary"
    with pytest.raises(gm.InputError, match="can be negative"):
        fit(spread, "visits", **options).ate(scale="ratio")


def test_a_gaussian_fit_has_outcomes_and_ratios():
    table = table_of(300).eval("y = 20 + x + 5 * t + change")
    for options in ({}, {"prior": "paper", "sampler": "auto", "draws": 200}):
        model = fit(table, "y", propensity=0.5, **options)
        assert model.summary().likelihood == "gaussian"
        assert_allclose(model.outcome(T=1) - model.outcome(T=0), model.effect())
        assert model.ate(scale="ratio") == pytest.approx(1.25, abs=0.025)


@pytest.mark.parametrize(("rows", "lucky"), [(300, 2), (300, 5), (1000, 10), (4000, 40)])
def test_a_few_windfalls_stay_in_the_mean(rows, lucky):
    table = table_of(rows)
    table["y"] = table.x + table.change + 150 * table.t * (table.index < 2 * lucky)
    model, truth = fit(table, "y", sampler="mode" if rows <= 1000 else gm.Features(500)), 150 * lucky / (rows / 2)
    assert model.ate() == pytest.approx(truth, rel=0.15)
    assert model.ate_interval()[0] < truth < model.ate_interval()[1]


@pytest.mark.parametrize("way", ["exact", "features", "dask"])
def test_noisy_rows_count_in_full(way):
    """The noisiest rows gain most. Only a control says which they are, so no curve in x can give their gain back."""
    table = table_of(700 if way == "exact" else 6000)
    size = np.exp(np.random.default_rng(1).normal(size=len(table)))
    table = table.assign(w=np.log(size), y=size * (table.t + table.change))
    data = dd.from_pandas(table, npartitions=3) if way == "dask" else table
    model = fit(data, "y", controls=["w"], propensity=0.5, sampler="mode" if way == "exact" else gm.Features(500, 2000))
    assert any("less weight" in note for note in model.summary().notes)
    arms = table.groupby("t").y
    error = np.hypot(*arms.sem())
    assert model.ate() == pytest.approx(arms.mean().diff()[1], abs=error)
    assert 0.7 < np.ptp(model.ate_interval()) / (3.92 * error) < 1.3


def test_the_fault_files(data_file):
    windfall, spenders = (
        gm.fit(data_file(f"faults/{name}.csv"), outcome="y", treatment="t") for name in ("windfall", "spenders")
    )
    assert windfall.ate_interval()[0] < 5 < windfall.ate_interval()[1]
    lower, upper = spenders.effect_interval()
    assert np.all((lower < 0) & (upper > 0)) and spenders.effect().std() < 0.1 * np.median(upper - lower)
