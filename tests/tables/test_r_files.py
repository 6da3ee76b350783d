"""R's files as people keep them. Each is written here in R's own text form, which `saveRDS(ascii = TRUE)` gives."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

import gpmix_nb as gm
from gpmix_nb.tables.prepare import from_table
from gpmix_nb.tables.reading import read_table

NULL = "254"
UNBOUND = "252"  # the value of a promise that was never kept, as in the environment of a fitted model's function


def text(value):
    return f"262153\n{len(value)}\n{value}"


def pairs(**members):
    return "".join(f"1026\n1\n{text(name)}\n{value}\n" for name, value in members.items()) + NULL


def vector(kind, items, attributes):
    body = "\n".join([str(kind + 512 * bool(attributes)), str(len(items)), *items])
    return f"{body}\n{pairs(**attributes)}" if attributes else body


def strings(*values):
    return vector(16, [text(value) for value in values], {})


def numbers(values, **attributes):
    return vector(14, [repr(float(value)) for value in values], attributes)


def named_list(members, **attributes):
    return vector(19, list(members.values()), {"names": strings(*members), **attributes})


def frame(row_names=None, **more):
    rng = np.random.default_rng(0)
    columns = {"t": numbers(np.arange(40) // 20), "y": numbers(rng.normal(size=40)), "x": numbers(rng.normal(size=40))}
    names = strings(*(row_names or map(str, range(1, 41))))
    return named_list(columns | more, **{"class": strings("data.frame"), "row.names": names})


def write(path, content):
    start = "RDA2\n" if path.suffix == ".rda" else ""
    path.write_text(f"{start}A\n2\n263168\n131840\n{content}\n")
    return path


def covariates(path, **options):
    return list(from_table(path, outcome="y", treatment="t", **options).covariates)


def test_a_frame_in_a_list_is_found(tmp_path):
    other = named_list({"beds": numbers([1, 2])}, **{"class": strings("data.frame")})
    study = named_list({"seed": numbers([1]), "waves": named_list({"first": frame()})})
    data = from_table(write(tmp_path / "all.rda", pairs(sites=other, study=study)), outcome="y", treatment="t")
    assert len(data.Y) == 40 and "Read the data frame 'study$waves$first'." in data.notes


def test_a_model_that_cannot_be_read_is_not_called_damage(tmp_path):
    path = write(tmp_path / "all.rda", pairs(trial=frame(), model=named_list({"family": UNBOUND})))
    with pytest.raises(gm.InputError, match=r"only R can read.*saveRDS"):
        covariates(path)
    path.write_text(path.read_text()[:700])
    with pytest.raises(gm.InputError, match="cut short"):
        covariates(path)


def test_zstandard(tmp_path):
    for path in (write(tmp_path / "trial.rds", frame()), tmp_path / "trial.csv"):
        expected = read_table(tmp_path / "trial.rds")
        expected.to_csv(tmp_path / "trial.csv", index=False)
        packed = pyarrow.compress(path.read_bytes(), "zstd", asbytes=True)
        (tmp_path / "packed").write_bytes(packed)
        pd.testing.assert_frame_equal(read_table(tmp_path / "packed"), expected, check_dtype=False)
        (tmp_path / "packed").write_bytes(packed[:-20])
        with pytest.raises(gm.InputError, match="cut short"):
            read_table(tmp_path / "packed")


def test_row_names_are_never_a_covariate(tmp_path):
    """These are the names that rbind gives the parts of a table that was split by arm."""
    path = write(tmp_path / "trial.rds", frame([f"{row // 20}.{row}" for row in range(40)]))
    read_table(path).rename(columns={"Unnamed: 0": ""}).to_csv(tmp_path / "trial.csv", index=False)
    for data in (path, read_table(path), tmp_path / "trial.csv"):
        assert covariates(data) == ["x"]


def test_a_matrix_has_rs_own_names_and_still_answers_to_its_numbers(tmp_path):
    sides = vector(19, [NULL, strings("low", "high")], {})
    matrix = numbers(np.sin(np.arange(80.0) ** 2), dim=vector(13, ["40", "2"], {}), dimnames=sides)
    path = write(tmp_path / "trial.rds", frame(s=matrix))
    assert covariates(path) == ["x", "s.low", "s.high"]
    assert covariates(path, covariates=["s.2"]) == ["s.high"]


@pytest.mark.parametrize("zone, winter, summer", [("America/New_York", 7, 8), ("", 12, 12), ("Nowhere/Known", 12, 12)])
def test_a_time_is_read_in_its_own_zone(tmp_path, zone, winter, summer):
    noons = [pd.Timestamp(day, tz="UTC").timestamp() for day in ("2024-01-15 12:00", "2024-07-15 12:00")] * 20
    times = numbers(noons, tzone=strings(zone), **{"class": strings("POSIXct", "POSIXt")})
    assert read_table(write(tmp_path / "trial.rds", frame(seen=times))).seen.dt.hour[:2].tolist() == [winter, summer]
