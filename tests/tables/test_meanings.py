"""Columns that mean something else than a fit would assume, and columns that should not be adjusted for."""

import json
import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpmix_nb as gm
from gpmix_nb._util.request import Coding, Reading, Request, Roles
from gpmix_nb.cli import main
from gpmix_nb.tables._preparation import prepare
from gpmix_nb.tables._selection import select_named
from gpmix_nb.tables.reading import read_table

QUICK = {"outcome": "y", "treatment": "t", "sampler": "mode", "draws": 200}


def fit(table, **options):
    """The model, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = gm.fit(table, **QUICK | options)
    return model, [str(each.message) for each in caught if each.category is gm.GPMixWarning]


def said(table, outcome="y", control=None, **roles):
    """The warnings about the table, without a fit."""
    coding = Coding(control=control)
    return list(prepare(select_named(table, Request(Roles(outcome, "t", **roles), coding, Reading())), coding).warnings)


def command(capsys, *arguments):
    assert main(["fit", *map(str, arguments), "--outcome", "y", "--treatment", "t", "--sampler", "mode", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def followed(n=300):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=n), "t": np.arange(n) % 2})
    until = rng.exponential(200 * np.exp(0.8 * table.t + 0.3 * table.x))
    lost = rng.uniform(100, 900, n)
    return table.assign(y=np.minimum(until, lost)), until < lost


TIMES, DIED = followed()


@pytest.fixture(scope="module")
def plain():
    return fit(TIMES.assign(died=DIED), event="died", horizon=365)[0]


@pytest.mark.parametrize(
    "event, censored, value",
    [(0, 1, 0), (2, 1, 2), (2.0, 1.0, "2"), (False, True, False), ("N", "Y", "no"), ("relapse", "well", "Relapse")],
)
def test_event_value_reads_any_two_codes(plain, event, censored, value):
    model, cautions = fit(
        TIMES.assign(CNSR=np.where(DIED, event, censored)), event="CNSR", event_value=value, horizon=365
    )
    assert model.ate() == pytest.approx(plain.ate()) and not cautions


def test_event_value_in_arrays_labelled_files_and_the_command(plain, tmp_path, capsys):
    model = gm.GPMixture(sampler="mode", draws=200)
    model.fit(TIMES.y, TIMES.t, X=TIMES[["x"]], event=1 + DIED, event_value=2, horizon=365)
    assert model.ate() == pytest.approx(plain.ate())
    path = tmp_path / "trial.dta"
    TIMES.assign(s=1 + DIED).to_stata(path, write_index=False, value_labels={"s": {1: "Well", 2: "Ill"}})
    for value in (2, "ill"):
        found = command(capsys, path, "--event", "s", "--event-value", value, "--horizon", 365, "--draws", 200)
        assert found["ate"] == pytest.approx(plain.ate())
    assert main(["fit", str(path), "--outcome", "y", "--treatment", "t", "--event", "s"]) == 2
    assert "--event-value" in capsys.readouterr().err


def test_a_competing_event_counts_as_censored_and_says_so(plain):
    status = np.where(DIED, 1, 2 * (np.arange(300) % 3 == 0))
    model, (caution,) = fit(TIMES.assign(status=status), event="status", event_value=1, horizon=365)
    assert model.ate() == pytest.approx(plain.ate())
    assert "'0', '2' all count as censored" in caution and "assumes" in caution


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"event": "died", "event_value": 3}, "not a value of the event 'died'"),
        ({"event": "died", "event_value": [0, 1]}, "the one value"),
        ({"event_value": 1}, "event_value= is for times"),
    ],
)
def test_an_impossible_event_value_is_refused(options, cause):
    with pytest.raises(gm.InputError, match=cause):
        fit(TIMES.assign(died=1 * DIED), **options)


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "Alive", "event_free", "cens"])
def test_a_flag_that_is_named_for_censoring_is_warned_of(name):
    (caution,) = said(TIMES.assign(**{name: 1 - DIED}), event=name)
    assert repr(name) in caution and "event_value=0" in caution


def test_other_flags_are_not():
    assert not said(TIMES.assign(died=DIED), event="died")
    assert not said(TIMES.assign(not_censored=DIED), event="not_censored")
    assert not said(TIMES.assign(censor=np.where(DIED, "dead", "alive")), event="censor")


@pytest.mark.parametrize("covariates", [None, ["x"]])
@pytest.mark.parametrize(
    "time, flag", [("y", "died"), ("futime", "status"), ("OS_MONTHS", "OS_STATUS"), ("AVAL", "CNSR")]
)
def test_a_time_without_its_event_gets_one_warning(time, flag, covariates):
    table = TIMES.rename(columns={"y": time}).assign(**{flag: DIED + (flag == "status") * 1})
    (caution,) = said(table, time, covariates=covariates, propensity=0.5)
    assert f"event={flag!r}" in caution


@pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")
@pytest.mark.parametrize("horizon", [1.5, 1e4])
def test_a_horizon_past_an_arm_that_all_had_the_event_gives_the_difference_of_means(horizon, tmp_path):
    rng = np.random.default_rng(0)
    table = TIMES.assign(y=rng.exponential(0.1 + 0.4 * TIMES.t), died=1)
    model = fit(table, event="died", horizon=horizon)[0]
    arms = table.y.clip(upper=horizon).groupby(table.t)
    error = np.sqrt((arms.sem() ** 2).sum())
    assert model.ate() == pytest.approx(arms.mean().diff()[1], abs=error / 2)
    assert np.ptp(model.ate_interval()) == pytest.approx(4 * error, rel=0.3)
    with pytest.raises(gm.InputError, match="no row of one arm lasts past"):
        model.ate(scale="hazard_ratio")
    assert gm.load(model.save(tmp_path / "model.gpmix")).ate() == model.ate()
    assert not re.search(r"\b(nan|inf)\b", gm.report(model, tmp_path / "report.html").read_text().split("</style>")[1])
    with pytest.raises(gm.InputError, match="past the follow-up of the control arm"):
        fit(table.assign(died=table.index != 0), event="died", horizon=horizon)


def test_a_tiny_arm_that_sets_the_horizon_gets_one_warning():
    table = TIMES.assign(died=DIED, t=TIMES.t.map({0: "none", 1: "pill"}))
    table.loc[:3, ["t", "y"]] = [["pilot", time] for time in (20, 30, 40, 45)]
    model, (caution,) = fit(table, event="died", control="none")
    assert "'pilot' has only 4 rows" in caution and "horizon of every arm to 40" in caution and "leave" in caution
    assert any("The arm 'pilot' sets that limit" in note for note in model.summary().notes)


def lottery(seed):
    """A clean trial, of any size, with any mixture of covariates, arms, strata, clusters and weights."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([40, 150, 600, 3000] if seed % 4 else [300, 1000, 3000]))
    unit = np.arange(n) // (rng.choice([4, 10]) if seed % 4 == 0 else 1)
    kinds = [
        lambda: rng.normal(size=n)[unit],
        lambda: rng.lognormal(0, 2, n),
        lambda: rng.random(n) < 0.02,
        lambda: rng.zipf(1.7, n).clip(max=15).astype(str).astype(object) + "a",
        lambda: np.where(rng.random(n) < 0.1, np.nan, rng.standard_t(2, n)),
    ]
    table = pd.DataFrame({f"x{j}": kinds[rng.integers(5)]() for j in range(rng.choice([1, 5, 25]))})
    roles = {"covariates": [*table, "stratum"]}
    table["stratum"] = rng.integers(2, size=n)[unit]
    table["chance"] = rng.choice([0.5, 0.3, 0.1] if n > 200 else [0.5]) + (seed % 3 == 0) * 0.25 * table.stratum
    table["t"] = 1 * (rng.random(n)[unit] < table.chance)
    roles |= {"propensity": "chance"}
    if seed % 5 == 0:
        table["t"] = rng.permutation(np.arange(unit.max() + 1) % 3)[unit]
        roles |= {"propensity": [1 / 3] * 3, "control": 0}
    roles |= {"cluster": "unit"} if seed % 4 == 0 else {}
    roles |= {"weights": "w"} if seed % 7 == 0 else {}
    return table.assign(y=table.t + rng.normal(size=n), unit=unit, w=rng.lognormal(size=n)), roles


def test_clean_trials_are_seldom_called_unbalanced():
    alarms = [
        any("Out of balance" in each for each in said(table, **roles)) for table, roles in map(lottery, range(200))
    ]
    assert sum(alarms) <= 4


AFTERWARDS = {
    "a number": lambda table, rng: 0.8 * table.t + rng.normal(size=400),
    "a skewed amount": lambda table, rng: rng.lognormal(2 * table.t, 3),
    "a flag": lambda table, rng: rng.random(400) < 0.2 + 0.3 * table.t,
    "a level": lambda table, rng: np.where(
        rng.random(400) < 0.05 + 0.25 * table.t, "rash", rng.choice(["a", "b"], 400)
    ),
    "a gap": lambda table, rng: np.where(rng.random(400) < 0.1 + 0.3 * table.t, np.nan, rng.normal(size=400)),
    "a second measurement": lambda table, rng: 20 * table.x + table.t + rng.normal(size=400),
}


@pytest.mark.parametrize("roles", [{}, {"controls": ["later"]}, {"cluster": "site"}], ids=["plain", "control", "sites"])
@pytest.mark.parametrize("kind", AFTERWARDS)
def test_a_covariate_that_followed_the_treatment_is_named(kind, roles):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=400), "t": rng.integers(2, size=400), "site": np.arange(400) % 20})
    table = table.assign(later=AFTERWARDS[kind](table, rng), y=rng.normal(size=400))
    (caution,) = (each for each in said(table, propensity=0.5, **roles) if "Missing" not in each)
    assert "'later'" in caution and "followed the treatment" in caution
    assert not [each for each in said(table, **roles) if "balance" in each]


def test_the_check_of_balance_goes_by_standard_errors():
    rng = np.random.default_rng(2)
    table = (
        pd.DataFrame(rng.normal(size=(100, 30))).add_prefix("x").assign(t=np.arange(100) % 2, y=rng.normal(size=100))
    )
    table["x0"] -= (table.x0.groupby(table.t).mean().diff()[1] - 0.7) * table.t
    model, cautions = fit(table, propensity=0.5)
    checks = gm.check_model(model)
    assert checks.balance.after.max() > 0.6 and checks.verdicts.passed["balance"] and not cautions
    model, (caution,) = fit(table.assign(x0=table.x0 + table.t), propensity=0.5)
    assert gm.check_model(model).verdicts.finding["balance"] == caution


def survey():
    rng = np.random.default_rng(0)
    unit = np.arange(360) // 9
    table = pd.DataFrame(
        {"stratum": unit // 2, "psu": 1 + unit % 2, "x": rng.normal(size=360), "t": np.arange(360) % 2}
    )
    return table.assign(y=table.t + rng.normal(size=40)[unit] + rng.normal(size=360)), unit


def test_a_cluster_may_be_a_combination_of_columns(tmp_path, capsys):
    table, unit = survey()
    expected = fit(table.assign(unit=unit), covariates=["x"], cluster="unit")[0].ate_interval()
    model, cautions = fit(table, cluster=["stratum", "psu"])
    assert_allclose(model.ate_interval(), expected)
    assert not cautions and "7, 2" in gm.cluster_effects(model).index
    arrays = gm.GPMixture(sampler="mode", draws=200).fit(table.y, table.t, X=table.x, groups=table[["stratum", "psu"]])
    assert_allclose(arrays.ate_interval(), expected)
    table.to_csv(path := tmp_path / "survey.csv", index=False)
    found = command(capsys, path, "--cluster", "stratum,psu", "--draws", 200)
    assert_allclose([found["ate_lower"], found["ate_upper"]], expected)
    assert "--cluster stratum,psu" in command(capsys, path, "--cluster", "psu")["warnings"][0]
    table.assign(**{"stratum,psu": unit // 2}).to_csv(path, index=False)
    assert command(capsys, path, "--cluster", "stratum,psu", "--covariates", "x")["clusters"] == 20


@pytest.mark.parametrize("outer, inner", [("stratum", "psu"), ("SDMVSTRA", "SDMVPSU"), ("village", "household")])
def test_clusters_that_are_numbered_within_others_get_one_warning(outer, inner):
    table = survey()[0].rename(columns={"stratum": outer, "psu": inner}).sample(frac=1, random_state=0)
    (caution,) = said(table, cluster=inner)
    assert f"cluster={[outer, inner]!r}" in caution
    with pytest.raises(gm.InputError, match=f"lies in one cluster.*{outer}"):
        said(table.assign(t=table[inner] - 1), cluster=inner)


@pytest.mark.parametrize("unit", ["sid", "firm", "v1"])
def test_a_long_panel_gets_one_warning_that_names_its_unit(unit):
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(400), 10)
    table = pd.DataFrame({"year": 2000 + year, unit: state, "t": 1 * (year > rng.integers(14, size=40)[state])})
    table["y"] = 3 * rng.normal(size=40)[state] + rng.normal(size=400)
    for panel in (table, table.set_index([unit, "year"])):
        (caution,) = said(panel)
        assert f"cluster={unit!r}" in caution


@pytest.mark.parametrize("name", ["n", "people"])
@pytest.mark.parametrize("outcomes", [2, 5])
def test_frequencies_that_are_given_as_weights_get_one_warning(name, outcomes):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.geometric(0.2, 20_000), "t": rng.integers(2, size=20_000)})
    people["y"] = rng.binomial(outcomes - 1, 0.1 + 0.1 * people.t)
    (caution,) = said(people.value_counts().rename(name).reset_index(), weights=name)
    assert "trials=" in caution and repr(name) in caution
    assert "trials=" in said(people.value_counts().rename("Freq").reset_index())[0]
    assert not said(people.head(500).assign(people=rng.integers(100, 300, 500)), weights="people")


@pytest.mark.parametrize("labels", [["1.0", "1.1", "1.10"], ["0", "7", "07"], ["0", "1000", "1e3"]])
def test_labels_that_are_equal_as_numbers_stay_apart(labels, tmp_path):
    rng = np.random.default_rng(0)
    arm = np.arange(1500) // 500  # The last label comes after the rows by which a file is first judged.
    table = pd.DataFrame({"t": np.array(labels)[arm], "y": arm**2 + rng.normal(0, 0.3, 1500)})
    table.to_csv(path := tmp_path / "versions.csv", index=False)
    for data in (path, table):
        model, cautions = fit(data, control=labels[0], sampler=gm.Features(pilot_rows=100))
        assert_allclose([model.ate(T1=label) for label in labels[1:]], [1, 4], atol=0.1)
        assert not cautions
    with pytest.raises(gm.InputError, match="could be any of"):
        model.ate(T1=float(labels[2]))


def test_labels_are_merged_only_with_a_warning(tmp_path):
    table = TIMES.assign(t=np.tile(["AA", "Aa", "B"], 100))
    model, (caution,) = fit(table, control="B")
    assert len(model.arms_) == 2 and "'AA', 'Aa'" in caution
    assert list(fit(table, control="B", categorical=["t"])[0].arms_) == ["B", "AA", "Aa"]
    TIMES.assign(t=TIMES.t + 1.0).to_csv(path := tmp_path / "floats.csv", index=False)
    assert_array_equal(fit(path, treated=2)[0].arms_, [1, 2])


def test_a_covariate_of_versions_is_merged_only_with_a_warning(tmp_path):
    table = TIMES.assign(app=np.tile(["1.1", "1.9", "1.10"], 100))
    table.to_csv(path := tmp_path / "versions.csv", index=False)
    for data in (path, table, read_table(path)):
        (caution,) = said(data)
        assert "'1.1', '1.10' are one value" in caution
        model, cautions = fit(data, categorical=["app"])
        assert model._fit.data.covariates.app.nunique() == 3 and not cautions
    assert_allclose(model.effect(path), model.effect())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["n", "year", "died", "stratum", "patient_id"])
def test_a_column_that_the_fit_does_not_use_may_hold_anything(name):
    table = TIMES.assign(y=TIMES.y.mask(TIMES.index == 3), wave=np.arange(300) % 3, site=np.arange(300) % 30)
    kinds = [[[1]] * 300, None, np.inf, pd.Timestamp("2020-01-01"), pd.array([1.0, None] * 150, "double[pyarrow]")]
    kinds += [pd.Categorical(["a"] * 300), pd.array([None] * 300, "Int64"), 1j, pd.Period("2020-01")]
    for values, cluster in product(kinds, [None, "site"]):
        (caution,) = said(table.assign(**{name: values}), covariates=["x"], cluster=cluster)
        assert "missing outcome" in caution


def test_a_strong_cause_does_not_give_the_outcome_away():
    rng = np.random.default_rng(0)
    big = np.arange(300) % 2
    sales = np.where(big, rng.integers(25, 100, 300), rng.poisson(6, 300))
    sales[:2] = [12, 130]
    table = pd.DataFrame({"big": big, "t": rng.integers(2, size=300), "y": sales})
    assert not said(table)
    assert "given away by 'big'" in said(table.assign(big=sales > 60))[0]


@pytest.mark.parametrize(
    "argument",
    ["covariates", "controls", "treated", "categorical", "likelihood", "sampler", "prior", "draws", "progress", "dose"],
)
def test_a_refusal_describes_an_array_and_does_not_print_it(argument):
    for values in (np.ones((300, 300)), [TIMES.x], TIMES.y.to_numpy(), TIMES.y.tolist()):
        with pytest.raises(gm.InputError) as refusal:
            fit(TIMES, **{argument: values})
        assert len(str(refusal.value)) < 200
