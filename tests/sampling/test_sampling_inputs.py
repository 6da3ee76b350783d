"""Clusters and weights that are wrong, thin or not declared, and real data."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gpmix_nb as gm
from gpmix_nb.cli import main
from gpmix_nb.tables.prepare import from_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROLES = {"outcome": "y", "treatment": "t", "covariates": ["x"], "sampler": "mode", "draws": 100}


def pupils(n=240, schools=24):
    rng, school = np.random.default_rng(0), np.arange(n) % schools
    x, noise = rng.normal(size=(2, n))
    y = x + rng.normal(size=schools)[school] + noise
    return pd.DataFrame({"y": y, "t": school % 2, "x": x, "school": school, "w": rng.uniform(1, 2, n)})


def spoilt(column, value):
    table = pupils().astype({column: object})
    table.loc[7, column] = value
    return table.infer_objects()


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize(
    "table, said",
    [
        (spoilt("school", np.nan), "cluster 'school' is missing"),
        (spoilt("school", " "), "cluster 'school' is missing"),
        (pupils().assign(school="a"), "one cluster of 'school'"),
        (pupils().assign(t=lambda table: table.school == 3), "treated arm of 't' lies in one cluster of 'school'"),
        (spoilt("w", -1.0), "weight 'w' is negative"),
        (spoilt("w", np.nan), "weight 'w' is missing"),
        (spoilt("w", np.inf), "'w'.*inf"),
        (spoilt("w", "heavy"), "'w'.*heavy"),
        (pupils().assign(w=0), "weight above zero"),
        (pupils().assign(w=lambda table: table.t), "control arm.*weight above zero"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(table, said, spread):
    with pytest.raises(gm.InputError, match=said):
        gm.fit(dd.from_pandas(table, 2) if spread else table, **ROLES, cluster="school", weights="w")


@pytest.mark.parametrize(
    "options, said",
    [
        ({"cluster": "shool"}, "Did you mean 'school'"),
        ({"cluster": "t"}, "both the treatment and the cluster"),
        ({"weights": np.ones(240)}, "sample_weight="),
        ({"cluster": np.arange(240) // 8}, "groups="),
        ({"cluster": list(range(240))}, "groups="),
        ({"cluster": []}, "names no column"),
        ({"cluster": ["school", "t"]}, "both the treatment and the cluster"),
        ({"cluster": "school", "prior": "paper", "sampler": "auto"}, 'cannot take clusters.*prior="learned"'),
        ({"weights": "w", "prior": "paper", "sampler": "auto"}, 'cannot take weights.*prior="learned"'),
    ],
)
def test_wrong_arguments(options, said):
    with pytest.raises(gm.InputError, match=said):
        gm.fit(pupils(), **ROLES | options)


@pytest.mark.parametrize("given", [{"groups": [1, 2]}, {"sample_weight": 2.0}, {"groups": np.ones((240, 2))}])
def test_wrong_arrays(given):
    with pytest.raises(gm.InputError, match=next(iter(given))):
        gm.GPMixture().fit(pupils().y, pupils().t, **given)


def test_a_row_that_is_left_out_needs_neither():
    table = pupils()
    table.loc[0, ["y", "school", "w"]] = np.nan
    table.loc[1, ["school", "w"]] = np.nan, 0
    assert gm.fit(table, **ROLES, cluster="school", weights="w").summary().dropped_rows == 2


def test_a_code_for_a_missing_cluster_is_no_cluster():
    with pytest.raises(gm.InputError, match="cluster 'school' is missing"):
        gm.fit(spoilt("school", -99), **ROLES, cluster="school", missing=-99)


def test_labels_keep_their_spelling_in_a_file(tmp_path):
    table = pupils().assign(school=lambda table: [f"1.{each + 1}" for each in table.school])  # 1.1 and 1.10
    table.to_csv(tmp_path / "pupils.csv", index=False)
    assert gm.fit(tmp_path / "pupils.csv", **ROLES, cluster="school").summary().clusters == 24


def test_little_to_go_on_gets_a_warning_and_a_finite_answer():
    assert not gm.fit(pupils(), **ROLES, cluster="school", weights="w").summary().warnings
    for table, said in [(pupils(schools=4), "Few clusters: 'school' has 4"), (spoilt("w", 1e9), "'w' dominate")]:
        for cluster in ("school", None) if "dominate" in said else ("school",):
            with pytest.warns(gm.GPMixWarning, match=said):
                model = gm.fit(table, **ROLES, cluster=cluster, weights="w")
            assert np.isfinite(model.effect_table()).all(axis=None) and np.ptp(model.ate_interval()) > 1
            assert "nan" not in repr(gm.check_model(model)) + repr(gm.heterogeneity(model))
    with pytest.raises(gm.InputError, match="clusters in each arm"):
        gm.validate(gm.fit(pupils(schools=6), **ROLES, cluster="school"))


def advice(table, **roles):
    return [text for text in from_table(table, outcome="y", treatment="t", **roles).warnings if "cluster=" in text]


def test_a_repeated_identifier_is_noticed_wherever_it_is():
    table = pupils().drop(columns="w").rename(columns={"school": "PatientID"})
    for found in (advice(table), advice(table, covariates=["x"]), advice(table.set_index("PatientID"))):
        assert "cluster='PatientID'" in found[0]
    assert "cluster='school'" in advice(pupils().astype({"school": str}), categorical=["school"])[0]
    with pytest.raises(gm.InputError, match="reset_index"):
        gm.fit(table.set_index("PatientID"), **ROLES, cluster="PatientID")
    assert not advice(table.assign(PatientID=range(240)))
    assert not advice(table.assign(PatientID=[[1, 2]] * 240), covariates=["x"])
    assert not advice(table.assign(PatientID=np.nan), covariates=["x"])


@pytest.mark.parametrize("rows", [200, 5000, 60_000])
@pytest.mark.parametrize("outcome", ["coin", "rounded", "zeros"])
def test_chance_repeats_in_a_coarse_table_are_no_copies(rows, outcome):
    rng = np.random.default_rng(0)
    age, t = rng.integers(18, 80, rows), rng.integers(2, size=rows)
    table = pd.DataFrame(
        {"age": age, "work": age - 18 - rng.poisson(1, rows), "sex": rng.integers(2, size=rows), "t": t}
    )
    y = np.round(age + t + rng.normal(size=rows))
    assert not advice(table.assign(y={"coin": y > 50, "rounded": y, "zeros": y * (rng.random(rows) < 0.2)}[outcome]))


def test_the_copies_are_counted(data_file):
    table = pd.read_csv(data_file("faults/copies.csv"))
    assert advice(table)[0].startswith(f"{table.duplicated().sum()} rows of {len(table)} are copies")
    assert not advice(table.drop_duplicates())


def test_six_visits_a_person_are_worth_one_mean(data_file, capsys):
    file = data_file("faults/visits.csv")
    assert main(["fit", str(file), "--outcome", "y", "--treatment", "t", "--sampler", "mode"]) == 0
    assert "--cluster 'person_id'" in " ".join(capsys.readouterr().out.split())
    people = pd.read_csv(file).groupby("person_id").mean()
    design = np.column_stack([people[["t", "x", "z"]], np.ones(len(people))])
    slopes, squares = np.linalg.lstsq(design, people.y, rcond=None)[:2]
    error = np.sqrt(squares[0] / (len(people) - 4) * np.linalg.inv(design.T @ design)[0, 0])
    model = gm.fit(file, outcome="y", treatment="t", cluster="person_id")
    assert model.ate() == pytest.approx(slopes[0], abs=error / 2)
    assert np.ptp(model.ate_interval()) == pytest.approx(4 * error, rel=0.2)


def test_insurance_was_offered_by_village(packaged):
    """Cai, de Janvry and Sadoulet (2015), from causaldata, beside a difference in means."""
    file = packaged("causaldata", "social_insure/Cai_2015.csv")
    roles = {"outcome": "takeup_survey", "treatment": "default", "covariates": ["age", "male", "disaster_prob"]}
    for cluster, error in (("address", 0.034), (None, 0.026)):
        model = gm.fit(file, **roles, cluster=cluster)
        assert model.ate() == pytest.approx(0.106, abs=error)
        assert np.ptp(model.ate_interval()) / 3.92 == pytest.approx(error, rel=0.12)
