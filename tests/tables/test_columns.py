"""Each kind of column that people bring gives the right answer, or a message that says what to change."""

import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpmix_nb as gm
from gpmix_nb.errors import GPMixWarning
from gpmix_nb.tables import limits
from gpmix_nb.tables.prepare import from_arrays, from_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROWS = 80
QUICK = {"prior": "paper", "draws": 200, "chains": 2}
LEARNED = {"sampler": "mode", "draws": 200}
PRIORS = [pytest.param(QUICK, id="paper"), pytest.param(LEARNED, id="learned")]


def study(rows=ROWS, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(20, 70, rows), "income": rng.lognormal(3, 0.5, rows)})
    data["area"] = rng.choice(["north", "south", "west"], rows, p=[0.5, 0.3, 0.2])
    data["card"] = rng.permutation(rows) % 2
    data["spend"] = data["income"] / 10 + data["card"] * (2 + data["age"] / 50) + rng.normal(0, 0.5, rows)
    return data


DATA = study()
CARD = DATA["card"]


def fit(data, settings=QUICK, **options):
    return gm.fit(data, **{"outcome": "spend", "treatment": "card", "propensity": 0.5} | settings | options)


def said(model):
    return "\n".join(model.summary().warnings)


def refusal(data, **options):
    with pytest.raises(gm.InputError) as caught:
        fit(data, **options)
    return str(caught.value)


def with_value(name, row, value):
    data = DATA.astype({name: object if isinstance(value, str) else float})
    data.loc[row, name] = value
    return data


@pytest.fixture(scope="module")
def clean():
    return fit(DATA)


def assert_same(model, other):
    assert_allclose(model.effect(), other.effect(), rtol=1e-6)


def test_clean_data_give_the_effect_and_no_warning(clean):
    assert clean.ate() == pytest.approx((2 + DATA["age"] / 50).mean(), abs=0.4)
    assert said(clean) == ""


# The treatment


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        (0.0, 1.0),
        (False, True),
        ("0", "1"),
        ("no", "yes"),
        ("N", "Y"),
        (" NO ", "Yes\u00a0"),
        ("FALSE", "true"),
        ("Control", "TREATED"),
        ("control", "treatment"),
        ("0 (No)", "1 (Yes)"),
        ("2. no", "1. yes"),
        ("0 = usual care", "1 = coaching"),
    ],
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_spellings_of_the_treatment(clean, control, treated, dtype):
    column = CARD.map({0: control, 1: treated})
    model = fit(DATA.assign(card=column.astype(dtype) if dtype else column))
    assert_same(model, clean)
    label = "1" if treated == 1.0 and treated is not True else str(treated).strip()
    assert model._fit.data.treated_label == label
    assert label in str(model.summary())


def test_mixed_spellings_in_one_treatment_column(clean):
    spellings = np.array([["no", "NO", " n", "0"], ["yes", "Yes ", "TRUE", "1"]])
    assert_same(fit(DATA.assign(card=spellings[CARD, np.arange(ROWS) % 4])), clean)


@pytest.mark.parametrize(
    "shape", [pd.Series.to_frame, list, lambda card: card.to_numpy()[:, None], lambda card: card.astype("boolean")]
)
def test_shapes_of_the_treatment(clean, shape):
    model = gm.GPMixture(**QUICK).fit(DATA[["spend"]], shape(CARD), X=DATA[["age", "income", "area"]], propensity=0.5)
    assert_same(model, clean)


@pytest.mark.parametrize(
    ("control", "treated"), [(1, 2), (-1, 1), ("B", "A"), ("control", "drug"), ("1 (control)", "0 (treated)")]
)
def test_the_sign_is_never_guessed(clean, control, treated):
    data = DATA.assign(card=CARD.map({0: control, 1: treated}))
    message = refusal(data)
    assert all(part in message for part in (f"'{control}'", f"'{treated}'", "treated="))
    for choice in ({"treated": treated}, {"treated": str(treated).lower()}, {"control": control}):
        assert_same(fit(data, **choice), clean)
    assert f"'{treated}'" in refusal(data, treated="neither")
    assert "both name" in refusal(data, treated=treated, control=treated)


def test_three_arms(clean):
    other = study(15, seed=1).assign(card="letter", area="abroad")
    data = pd.concat([DATA.assign(card=CARD.map({0: "nothing", 1: "call"})), other], ignore_index=True)
    for options in ({}, {"treated": "call"}):
        assert "'call', 'letter', 'nothing'" in refusal(data, **options)
    model = fit(data, treated="call", control="nothing")
    assert_same(model, clean)
    assert "15 rows in other arms" in said(model)
    assert model.summary().to_dict()["dropped_rows"] == 15


def test_placebo_and_control_are_not_pooled():
    assert "3 values" in refusal(DATA.assign(card=np.resize(["treated", "control", "placebo"], ROWS)))


def test_a_missing_arm_is_refused():
    assert "no treated rows" in refusal(DATA.assign(card=0))
    assert "no control rows" in refusal(DATA.assign(card="yes"))
    assert "treated arm" in refusal(DATA.assign(spend=DATA["spend"].where(CARD == 0)))
    assert "no rows" in refusal(DATA.iloc[:0])


def test_five_treated_among_500():
    data = study(500)
    few = pd.concat([data[data["card"] == 0], study(500, seed=1).query("card == 0")[:245], data.query("card == 1")[:5]])
    model, balanced = fit(few, LEARNED, propensity=0.01), fit(data, LEARNED)
    assert "only 5 rows" in said(model)
    assert np.ptp(model.ate_interval()) > 3 * np.ptp(balanced.ate_interval())
    # The paper's prior warns too, but its intervals do not widen: it gives a treated row the weight e.
    assert "only 5 rows" in said(fit(few, propensity=0.01))


# Missing values


def test_rows_without_an_outcome_or_a_treatment_are_dropped_and_the_index_kept():
    data = DATA.set_axis([f"person {row}" for row in range(ROWS)]).astype({"card": "Int64"})
    data.iloc[:3, data.columns.get_loc("spend")] = np.nan
    data.iloc[2:4, data.columns.get_loc("card")] = pd.NA
    with pytest.warns(GPMixWarning) as caught:
        model = fit(data)
    assert sorted(str(warning.message) for warning in caught) == [
        "Left out 2 rows with a missing outcome 'spend'.",
        "Left out 2 rows with a missing treatment 'card'.",
    ]
    assert_same(model, fit(DATA[4:]))
    assert list(model.effect_table().index) == list(data.index[4:])


def test_missing_covariates_at_the_fit_keep_their_rows():
    data = DATA.assign(age=DATA["age"].where(DATA.index >= 8), area=DATA["area"].where(DATA.index % 9 > 0))
    model = fit(data)
    assert len(model.effect()) == ROWS
    assert {"age is missing", "area is missing"} <= set(model._fit.data.encoder.features)
    assert "'age' (8 rows)" in said(model)
    assert_allclose(model.effect(data), model.effect())


def test_missing_covariates_only_at_prediction_are_averaged(clean):
    row = DATA[:1]
    assert_allclose(clean.effect(row.assign(age=np.nan)), clean.effect(row.assign(age=DATA["age"].mean())))
    # The paper's effect is linear, so filling in the mean is averaging over the levels.
    assert_allclose(clean.effect(row.assign(area=None)), clean.effect(DATA.assign(**row.iloc[0][:2])).mean())


@pytest.mark.parametrize("missing", [[-99, 999], ["-99", "999.0"], {"age": 999, "spend": [-99]}])
def test_codes_for_missing(missing):
    coded = with_value("spend", 3, -99).assign(age=with_value("age", 5, 999)["age"])
    model = fit(coded, missing=missing)
    assert "-99 in 'spend', 999 in 'age'" in said(fit(coded)) and "Far from" not in said(model)
    assert_same(model, fit(coded.replace([-99, 999], np.nan)))
    assert_allclose(model.effect(coded[5:6]), model.effect(coded[5:6].assign(age=np.nan)))


def test_codes_for_missing_in_text_in_single_precision_and_by_column():
    data = with_value("area", 0, "Unknown").assign(income=with_value("income", 1, -99.9)["income"].astype("float32"))
    covariates = fit(data, missing=["unknown", -99.9])._fit.data.covariates
    assert covariates.isna().sum().to_dict() == {"age": 0, "income": 1, "area": 1}
    assert not fit(DATA, missing={"income": DATA["age"][0]})._fit.data.covariates["age"].hasnans
    assert "Did you mean 'income'" in refusal(DATA, missing={"incme": -1})


# Types


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(object),
        lambda data: data.astype(str),
        lambda data: data.astype({"area": pd.CategoricalDtype(["west", "unused", "south", "north"], ordered=True)}),
        lambda data: data.assign(area=data["area"].map({"north": "z", "south": "y", "west": "x"})),
        lambda data: data.assign(area=data["area"].map({"north": 7, "south": 1, "west": 2}).astype("category")),
        lambda data: data.assign(area=data["area"].where(data.index % 2 == 0, " " + data["area"].str.upper())),
        lambda data: data.assign(area=data["area"].where(data.index > 9, data["area"].str.replace("h", "ｈ."))),
        lambda data: data.assign(income=data["income"].map(decimal.Decimal)),
        lambda data: data.assign(age=pd.to_timedelta(data["age"], "D")),
        lambda data: data.rename(columns={"age": 0, "income": ("a", 1), "area": 2.5}),
        lambda data: data.set_axis([7] * ROWS),
        lambda data: data.to_dict("list"),
        pl.from_pandas,
        lambda data: pl.from_pandas(data).with_columns(pl.col("area").cast(pl.Categorical)).lazy(),
        lambda data: pl.from_pandas(data).cast({"area": pl.Enum(["west", "north", "south"]), "card": pl.Boolean}),
    ],
)
def test_types_do_not_change_the_result(clean, convert):
    model = fit(convert(DATA))
    assert_same(model, clean)
    assert_allclose(model.effect(convert(DATA)), clean.effect(), rtol=1e-6)


def test_polars_nulls_and_series():
    data = with_value("age", 2, np.nan).assign(area=DATA["area"].where(DATA.index > 0))
    frame = pl.from_pandas(data).cast({"age": pl.Int64})
    model = gm.GPMixture(**QUICK).fit(frame["spend"], frame["card"], X=frame[:, :3], propensity=pl.Series([0.5] * ROWS))
    assert_same(model, fit(data))


@pytest.mark.parametrize(
    "write",
    [
        lambda days: days,
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("D"),
        lambda days: days.astype("timestamp[us][pyarrow]").astype("date32[pyarrow]"),
        lambda days: days.dt.strftime("%d/%m/%Y"),
        lambda days: days.dt.strftime("%m/%d/%Y %I:%M %p"),
        lambda days: days.dt.strftime("%d %b %Y"),
    ],
)
def test_dates_become_numbers(clean, write):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA["age"], "D")
    model = fit(DATA.assign(age=write(days)))
    assert_same(model, clean)
    assert model._fit.data.covariates["age"].between(2024, 2024.25).all()


def test_dates_at_prediction_follow_the_fit():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA["age"], "D")
    model, row = fit(DATA.assign(age=days.dt.strftime("%d/%m/%Y"))), DATA[:1]
    assert_allclose(model.effect(row.assign(age="01/02/2024")), model.effect(row.assign(age=datetime.date(2024, 2, 1))))
    for number in (45000, 12):
        with pytest.raises(gm.InputError, match="should hold dates"):
            model.effect(row.assign(age=number))


def test_numbers_may_be_declared_labels(clean):
    data = DATA.assign(area=DATA["area"].map({"north": 10, "south": 2, "west": 30}))
    assert_same(fit(data, categorical="area"), clean)
    genotypes = DATA.assign(area=DATA["area"].map({"north": "AA", "south": "Aa", "west": "aa"}))
    assert "letter case" in said(fit(genotypes))
    assert_same(fit(genotypes, categorical=["area"]), clean)


@pytest.mark.parametrize("spelling", [[0, 1], [False, True], ["no", "YES"]])
@pytest.mark.parametrize("later", [[0, 1], [False, True], ["No", "yes"], ["FALSE", "TRUE"]])
def test_a_flag_may_be_spelt_another_way_at_prediction(spelling, later):
    member = (DATA["age"] > 40).astype(int)
    model = fit(DATA.assign(age=np.array(spelling)[member]))
    assert_allclose(model.effect(DATA.assign(age=np.array(later)[member])), model.effect())


def test_an_unseen_level_predicts_with_a_warning(clean):
    with pytest.warns(GPMixWarning, match="'area'.*2 rows: 'east'"):
        effects = clean.effect(DATA[:2].assign(area="east"))
    assert_allclose(effects, clean.effect(DATA[:2].assign(area=None)))


# Covariates that add nothing, or too much


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (7.5, "constant"),
        ("Italy", "constant"),
        (np.nan, "empty"),
        (None, "empty"),
        (np.resize([0.3, 0.1 + 0.2], ROWS), "constant"),
        (DATA["income"], "duplicate"),
        (32 - 1.8 * DATA["age"], "duplicate"),
        (DATA["area"].str[0], "duplicate"),
        (DATA["age"] - 2 * DATA["income"], "linear combination"),
        (np.arange(ROWS) + 1001, "identifier"),
        ([f"C{row:04d}" for row in range(ROWS)], "identifier"),
        ([f"Called on day {row % 60}, no answer" for row in range(ROWS)], "free text"),
    ],
)
def test_a_covariate_that_adds_nothing_is_left_out(clean, extra, cause):
    model = fit(DATA.assign(extra=extra))
    assert_same(model, clean)
    assert cause in said(model) and "'extra'" in said(model)
    assert_allclose(model.effect(DATA), model.effect())


def test_a_named_identifier_is_kept_but_not_in_silence():
    data = DATA.assign(week=np.arange(ROWS), code=[f"C{row}" for row in range(ROWS)])
    model = fit(data, covariates=["week", "code"])
    assert list(model._fit.data.covariates) == ["week", "code"]
    assert "80 levels" in said(model)


@pytest.mark.parametrize(
    ("leak", "role"),
    [
        (CARD, "treatment"),
        (CARD * DATA["income"], "treatment"),
        (CARD.map({0: "none", 1: "gold"}), "treatment"),
        (DATA["age"].where(CARD == 1) ** 2, "treatment"),
        (CARD * (DATA.index % 5 > 0), "treatment"),
        (100 * DATA["spend"], "outcome"),
        (DATA["spend"].round(1), "outcome"),
        (np.exp(DATA["spend"]), "outcome"),
        (DATA["spend"] + DATA["income"], "outcome"),
    ],
)
def test_a_give_away_is_named(leak, role):
    (message,) = [line for line in said(fit(DATA.assign(leak=leak))).split("\n") if f"The {role} is given" in line]
    assert "'leak'" in message


def test_a_give_away_of_a_yes_or_no_outcome_is_named():
    data = DATA.assign(spend=DATA["income"] > 20, basket=np.where(DATA["income"] > 20, DATA["age"], 0))
    assert "outcome is given away by 'basket'" in said(fit(data, covariates=["age", "basket"]))


@pytest.mark.parametrize(("rows", "columns"), [(6, 2), (12, 30), (30, 100), (60, 5), (2000, 8)])
def test_the_checks_are_quiet_on_ordinary_data(rows, columns):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.normal(size=(rows, columns))).assign(pay=np.round(rng.lognormal(10, 1, rows)))
        treated = (X[0] + rng.normal(size=rows)).rank() > rows / 2
        noise_free = 5 * X[0] + treated
        for outcome in (noise_free, noise_free + rng.normal(size=rows), treated ^ (rng.random(rows) < 0.3)):
            one_sided = int(np.sum(outcome.groupby(treated).nunique() == 1))  # A tiny arm may have no events.
            found = from_table(X.assign(y=outcome, t=treated), outcome="y", treatment="t").warnings
            assert [" events in 'y'" in warning for warning in found] == [True] * one_sided


# Names


def test_a_role_cannot_also_be_a_covariate():
    assert "'spend' is the outcome" in refusal(DATA, covariates=["age", "spend"])
    assert "'card' is the treatment" in refusal(DATA, controls=["card"])
    assert "both the outcome and the treatment" in refusal(DATA, outcome="card")
    with pytest.raises(gm.InputError, match="'card' is the treatment"):
        gm.GPMixture(**QUICK).fit(DATA["spend"], CARD, X=DATA[["age", "card"]])


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"outcome": "spnd"}, "spend"),
        ({"treatment": "cards"}, "card"),
        ({"covariates": ["age", "Incme"]}, "income"),
        ({"propensity": "incomee"}, "income"),
        ({"categorical": ["aera"]}, "area"),
    ],
)
def test_a_misspelt_name_gets_the_nearest(options, nearest):
    assert f"Did you mean '{nearest}'?" in refusal(DATA, **options)


def test_a_repeated_name_is_refused_only_where_it_is_used(clean):
    data = pd.concat([DATA, DATA[["age", "income"]].set_axis(["note", "note"], axis=1)], axis=1)
    assert "2 columns are named 'note'" in refusal(data)
    assert_same(fit(data, covariates=["age", "income", "area"]), clean)


@pytest.mark.parametrize("name", ["income", "age", "spend"])
@pytest.mark.parametrize("word", ["unknown", "12 kg", "1O"])
def test_a_stray_word_is_refused_by_its_row(clean, name, word):
    message = refusal(with_value(name, 17, word))
    assert all(part in message for part in (f"'{name}'", "row 17", f"'{word}'", "missing="))
    assert_same(fit(with_value(name, 17, word), missing=word), fit(with_value(name, 17, np.nan)))


def test_a_stray_word_in_a_flag_or_at_prediction_is_refused(clean):
    assert "row 3" in refusal(DATA.assign(member=[0, 1, 1, "oops"] + [0, 1] * 38))
    with pytest.raises(gm.InputError, match="row 17"):
        clean.effect(with_value("income", 17, "unknown"))


def test_columns_at_prediction(clean):
    assert_array_equal(clean.effect(DATA[["area", "income", "age"]].assign(extra="x")), clean.effect())
    assert_array_equal(clean.effect(DATA.rename(columns=" {} ".format).rename(columns=str.upper)), clean.effect())
    assert_array_equal(clean.effect(DATA[["age", "income", "area"]].to_numpy()), clean.effect())
    with pytest.raises(gm.InputError, match="'income' is not in the table"):
        clean.effect(DATA[["age", "area"]])
    with pytest.raises(gm.InputError, match="'AGE' is not in the table"):
        fit(DATA.assign(AGE=DATA["age"] ** 2)).effect(DATA)
    with pytest.raises(gm.InputError, match=r"2 columns.*'age', 'income', 'area'"):
        clean.effect(np.zeros((4, 2)))


@pytest.mark.parametrize("argument", ["T", "X", "W", "propensity"])
def test_indexes_that_differ_are_refused(argument):
    inputs = {"Y": DATA["spend"], "T": CARD, "X": DATA[["age"]], "W": DATA[["income"]], "propensity": DATA["age"] / 100}
    with pytest.raises(gm.InputError, match=f"index of {argument} differs"):
        gm.GPMixture(**QUICK).fit(**inputs | {argument: inputs[argument][::-1]})
    with pytest.raises(gm.InputError, match=f"{argument} has 79 rows"):
        gm.GPMixture(**QUICK).fit(**inputs | {argument: inputs[argument].to_numpy()[1:]})


def test_controls_that_overlap_the_modifiers_count_once():
    data = from_arrays(DATA["spend"], CARD, X=DATA[["age"]], W=DATA[["age", "income"]])
    assert (data.encoder.features, data.control_encoder.features, data.warnings) == (("age",), ("income",), ())
    numbered = from_arrays(DATA["spend"], CARD, X=DATA["age"].to_frame(0), W=DATA["income"].to_frame(0))
    assert_array_equal(numbered.W, data.W)


# The propensity


@pytest.mark.parametrize(
    ("propensity", "cause"),
    [
        (0, "strictly between"),
        (1.0, "strictly between"),
        (np.r_[0.0, np.full(ROWS - 1, 0.5)], "is 0 in row 0"),
        (np.r_[np.full(ROWS - 1, 0.5), 1.2], "is 1.2 in row 79"),
        (-DATA["age"] / 100, "strictly between"),
        (50, "per cent"),
        ("age", "per cent"),
        ("card", "treatment itself"),
        (0.01 + 0.98 * CARD, "treatment itself"),
        (np.r_[np.nan, np.full(ROWS - 1, 0.5)], "missing in 1 row"),
        (np.full((ROWS, 2), 0.5), "one column"),
        (DATA["age"][::-1] / 100, "index"),
    ],
)
def test_a_wrong_propensity_is_refused(propensity, cause):
    assert cause in refusal(DATA, propensity=propensity)


def test_forms_of_the_propensity(clean):
    half = pd.Series(0.5, DATA.index)
    for data, propensity in [(DATA, half), (DATA, list(half)), (DATA, "0.5"), (DATA.assign(chance=half), "chance")]:
        model = fit(data, propensity=propensity)
        assert_same(model, clean)
        assert said(model) == ""


def test_a_propensity_computed_from_a_covariate_leaves_it_in_the_fit(clean):
    chance = 0.4 + DATA["age"] / 500
    assert chance.name == "age"
    assert fit(DATA, propensity=chance).summary().covariates == clean.summary().covariates
    table = DATA.assign(chance=chance)
    assert fit(table, propensity=table["chance"]).summary().covariates == clean.summary().covariates


def test_a_propensity_is_dropped_with_its_row():
    chance = np.r_[np.nan, DATA["age"][1:] / 100]
    assert_same(fit(with_value("spend", 0, np.nan), propensity=chance), fit(DATA[1:], propensity=chance[1:]))


def test_propensities_near_0_or_1_fit_with_a_warning():
    model = fit(DATA, propensity=np.where(DATA.index < 7, np.where(CARD, 0.9999, 0.0001), 0.5))
    assert np.isfinite(model.effect_interval()).all()
    assert "overlap" in said(model) and "7 " in said(model)


# The outcome


@pytest.mark.parametrize("name", ["spend", "income"])
def test_infinite_values_are_refused(name):
    message = refusal(with_value(name, 4, -np.inf))
    assert all(part in message for part in (f"'{name}'", "infinite", "row 4"))


def test_an_outcome_that_is_no_measurement_is_refused():
    assert "constant" in refusal(DATA.assign(spend=3.0))
    assert "constant" in refusal(DATA.assign(spend="yes"))
    assert "Recode" in refusal(DATA.assign(spend=DATA["area"]))
    assert "Recode" in refusal(DATA.assign(spend=pd.date_range("2024", periods=ROWS)))


@pytest.mark.parametrize("settings", PRIORS)
def test_a_yes_or_no_outcome_is_a_risk_difference(settings):
    bought = (CARD == 1) | (DATA["age"] > 66)
    model = fit(DATA.assign(spend=bought.map({True: "Yes", False: "no"})), settings)
    assert_same(model, fit(DATA.assign(spend=bought.astype(int)), settings))
    assert model.ate() == pytest.approx(1 - bought[CARD == 0].mean(), abs=0.1)
    far = DATA.assign(age=-500)
    for values in (model.effect(far), model.effect_interval(), model.effect_interval(far), model.ate_interval()):
        assert np.abs(values).max() <= 1


@pytest.mark.parametrize("settings", PRIORS)
def test_more_covariates_than_rows_and_repeated_rows(settings):
    wide = DATA[:24].join(pd.DataFrame(np.random.default_rng(0).normal(size=(24, 30))))
    for data in (wide, pd.concat([DATA[:20]] * 4)):
        model = fit(data, settings)
        lower, upper = model.effect_interval()
        assert len(lower) == len(data) and np.all(lower < upper)
        assert 1 < model.ate() < 5


# Limits


def test_limits_on_a_table_in_memory(monkeypatch):
    data = study(1100).assign(street=[f"street {row}" for row in range(1100)])
    assert "limit of 1,000" in refusal(data, covariates=["street"])
    assert "draws" in refusal(DATA, draws=10**8)
    for limit, remedy in [("MAX_ROWS", "sample"), ("MAX_COLUMNS", "Keep only"), ("MAX_FEATURES", "covariates=")]:
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 4)
            assert remedy in refusal(DATA)
    monkeypatch.setattr(limits, "_memory", lambda: 1000)
    assert "memory" in refusal(DATA)


@pytest.mark.parametrize("settings", [{"prior": "paper"}, {"sampler": "mode"}, {"sampler": "hmc"}])
def test_an_exact_sampler_that_would_not_fit_in_memory_names_the_way_out(settings):
    message = refusal(study(200_000), settings=settings)
    assert "features" in message or "learned" in message


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 2 copies a frame to relabel it")
def test_preparing_holds_about_two_copies_of_the_data():
    rng = np.random.default_rng(0)
    X, treated, outcome = rng.normal(size=(200_000, 20)), rng.random(200_000) < 0.5, rng.normal(size=200_000)
    tracemalloc.start()
    try:
        from_arrays(outcome, treated, X=X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * X.nbytes
