"""No column is lost or changed on its way in from a file, and damage or a limit is named for what it is."""

import datetime
import gzip
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

import gpmix_nb as gm
from gpmix_nb.tables import limits
from gpmix_nb.tables.prepare import from_table
from gpmix_nb.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROLES = {"outcome": "y", "treatment": "t"}


def patients(rows=60):
    """The stay, in days, confounds the treatment."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"stay": rng.integers(1, 2000, rows) / 96, "age": rng.integers(20, 80, rows)})
    table["ward"] = rng.choice(["east", "west", "north"], rows)
    table["t"] = 1 * (rng.normal(10, 6, rows) < table["stay"])
    return table.assign(y=(table["t"] + table["stay"] / 3 + rng.normal(size=rows)).round(3))


DATA = patients()
CLEAN = from_table(DATA, **ROLES)
HEADER, *LINES = DATA.to_csv(index=False).splitlines()


def assert_clean(path, **options):
    got = from_table(path, **ROLES | options)
    assert got.encoder.features == CLEAN.encoder.features
    assert_array_equal(got.treated, CLEAN.treated)
    assert_allclose(np.column_stack([got.Y, got.X]), np.column_stack([CLEAN.Y, CLEAN.X]), atol=1e-7)
    return got


def refusal(path, **options):
    with pytest.raises(gm.InputError) as caught:
        from_table(path, **ROLES | options)
    return str(caught.value)


def text_file(tmp_path, *lines):
    (path := tmp_path / "study.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def workbook(tmp_path, data=DATA, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in (list(data), *data.to_numpy().tolist()):
        book.active.append(row)
    change(book.active)
    book.save(path := tmp_path / "study.xlsx")
    return path


def edit_sheet(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name.endswith(("sheet1.xml", "workbook.xml")) else content)
    return path


@pytest.mark.parametrize("index", [["stay"], ["stay", "age"], ["stay", "age", "ward", "t"]])
def test_a_column_stored_as_the_index_is_a_column(tmp_path, index):
    DATA.set_index(index).to_parquet(path := tmp_path / "study.parquet")
    assert_clean(path, covariates=None if len(index) < 4 else ["stay", "age", "ward"])
    assert list(read_table(path)) == list(DATA)


def test_an_index_of_identifiers_labels_the_rows(tmp_path):
    data = DATA.rename(index="P{}".format).rename_axis("patient")
    data.to_parquet(path := tmp_path / "study.parquet")
    assert assert_clean(path).covariates.index.equals(data.index)
    pd.testing.assert_frame_equal(read_table(path), data)


def test_an_index_in_memory_is_pointed_out():
    assert any("'stay'" in note and "reset_index" in note for note in from_table(DATA.set_index("stay"), **ROLES).notes)


@pytest.mark.parametrize(("suffix", "form"), [("sav", "DTIME14"), ("sav", "TIME10"), ("xpt", "TIME12")])
def test_a_duration_keeps_its_days(tmp_path, suffix, form):
    write = pyreadstat.write_sav if suffix == "sav" else pyreadstat.write_xport
    write(DATA.assign(stay=DATA["stay"] * 86400), path := tmp_path / f"study.{suffix}", variable_format={"stay": form})
    assert_allclose(assert_clean(path).covariates["stay"], DATA["stay"])


@pytest.mark.parametrize("form", ["[h]:mm:ss", "h:mm", "d h:mm", "[mm]:ss"])
def test_a_duration_in_a_workbook_keeps_its_days(tmp_path, form):
    def show(sheet):
        for cell in sheet["A"][1:]:
            cell.number_format = form

    assert_allclose(assert_clean(workbook(tmp_path, change=show)).covariates["stay"], DATA["stay"])


@pytest.mark.parametrize(
    "write", [lambda m: f"{m // 60}:{m % 60:02d}:00", lambda m: str(pd.Timedelta(minutes=m))], ids=["clock", "pandas"]
)
def test_a_duration_as_text_is_a_quantity(tmp_path, write):
    DATA.assign(stay=[write(round(1440 * days)) for days in DATA["stay"]]).to_csv(tmp_path / "a.csv", index=False)
    assert_allclose(assert_clean(tmp_path / "a.csv").covariates["stay"], DATA["stay"])


def test_far_dates_are_read_as_they_are(tmp_path):
    dates = [datetime.date(1500 + 20 * row, 6, 15) for row in range(59)] + [datetime.date(9999, 6, 15)]
    DATA.assign(born=dates).to_csv(tmp_path / "study.csv", index=False)
    DATA.assign(born=dates).to_parquet(tmp_path / "study.parquet")
    pyreadstat.write_sav(DATA.assign(born=dates), tmp_path / "study.sav")
    for path in tmp_path.iterdir():
        assert_allclose(from_table(path, **ROLES).covariates["born"], [day.year + 0.45 for day in dates], atol=0.02)
        assert read_table(path)["born"].iloc[-1].year == 9999


@pytest.mark.parametrize("column", ["stay", "t", "y"])
@pytest.mark.parametrize("stored", [b"", b"0"], ids=["no value", "placeholder"])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, column, stored):
    path = workbook(tmp_path, DATA.assign(**{column: [f"={value}+0" for value in DATA[column]]}))
    message = refusal(edit_sheet(path, lambda xml: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%b</v>" % stored, xml)))
    assert repr(column) in message and "save it" in message and "constant" not in message


def test_formulas_matter_only_if_they_are_used_or_uncalculated(tmp_path):
    path = workbook(tmp_path, DATA.assign(extra="=1+1"))
    assert_clean(path, covariates=["stay", "age", "ward"])
    path = workbook(tmp_path, DATA.assign(age=[f"={age}" for age in DATA["age"]]))
    assert_clean(edit_sheet(path, lambda xml: re.sub(rb"<f>(\d+)</f>(<v ?/>|<v></v>)", rb"<f>\1</f><v>\1</v>", xml)))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#WERT!"])
def test_a_stray_error_is_a_gap_and_a_column_of_them_is_refused(tmp_path, kind, error):
    def saved(data):
        return workbook(tmp_path, data) if kind == "xlsx" else text_file(tmp_path, data.to_csv(index=False).strip())

    data = DATA.astype(object)
    data.loc[3, "stay"] = data.loc[4, "ward"] = data.loc[5, "y"] = error
    got = from_table(saved(data), **ROLES)
    assert got.dropped_rows == 1 and got.covariates.isna().sum().to_dict() == {"stay": 1, "age": 0, "ward": 1}
    assert set(got.covariates["ward"].dropna()) == set(DATA["ward"])
    message = refusal(saved(DATA.assign(stay=error)))
    assert "'stay'" in message and error in message


QUESTIONS = '"How long did you stay, in days?",How old are you?,Which ward?,Were you treated?,How do you feel?'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{number}""}}"' for number in range(5))


@pytest.mark.parametrize("below", [[QUESTIONS, IMPORT_IDS], [QUESTIONS], ["days,years,,,points"], ["(d),[a],-,-,(mm)"]])
def test_rows_that_describe_the_columns_are_passed_over(tmp_path, below):
    path = text_file(tmp_path, HEADER, *below, *LINES)
    sheet = workbook(tmp_path, pd.concat([pd.read_csv(path, nrows=len(below), dtype=str, na_filter=False), DATA]))
    for each in (path, sheet):
        assert any(note.startswith(f"Passed over {len(below)} row") for note in assert_clean(each).notes)


def test_a_typo_in_the_first_row_is_not_taken_for_a_unit(tmp_path):
    assert "'unknown'" in refusal(text_file(tmp_path, HEADER, "2.5,unknown,east,1,3.2", *LINES))


def for_r(data):
    return data.astype({"ward": pd.CategoricalDtype(pd.Index(["west", "north", "east"], dtype=object))})


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2", "xz"])
def test_r_files(tmp_path, compression):
    rdata.write_rds(tmp_path / "study.rds", for_r(DATA), compression=compression)
    rdata.write_rda(tmp_path / "study.RData", {"seed": 1, "trial": for_r(DATA)}, compression=compression)
    for path in tmp_path.iterdir():
        assert_clean(path)
        assert list(read_table(path)["ward"].cat.categories) == ["west", "north", "east"]


def test_an_r_workspace_with_several_frames_or_none(tmp_path):
    frames = {"sites": pd.DataFrame({"beds": [10, 20]}), "pilot": for_r(DATA[:20]), "trial": for_r(DATA)}
    rdata.write_rda(path := tmp_path / "all.rda", frames)
    assert "'pilot', 'trial'" in refusal(path) and "sheet=" in refusal(path)
    assert_clean(path, sheet="trial")
    rdata.write_rda(path, {"seed": 1})
    assert "no data frame" in refusal(path)


def test_rs_dates_and_gaps(tmp_path):
    """R's own text form of data.frame(day = as.Date(c("2020-02-29", NA)), arm = factor(c(NA, "b"), c("z", "b")))."""

    def texts(*values):
        return [16, len(values), *(item for value in values for item in (262153, len(value), value))]

    def attributes(**values):
        return [*(x for name, value in values.items() for x in (1026, 1, *texts(name)[2:], *value)), 254]

    day = [782, 2, 18321, "NA", *attributes(**{"class": texts("Date")})]
    arm = [781, 2, "NA", 2, *attributes(levels=texts("z", "b"), **{"class": texts("factor")})]
    about = attributes(names=texts("day", "arm"), **{"class": texts("data.frame"), "row.names": [13, 2, "NA", -2]})
    table = read_table(text_file(tmp_path, *map(str, ["A", 2, 262658, 131840, 787, 2, *day, *arm, *about])))
    assert table["day"][0] == pd.Timestamp("2020-02-29") and table["arm"][1] == "b"
    assert table.isna().to_numpy().tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize("role", ["y", "t"])
def test_ticks_and_blanks_get_their_remedy(tmp_path, role):
    DATA.assign(**{role: np.where(DATA["age"] > 50, "x", "")}).to_csv(tmp_path / "study.csv", index=False)
    message = refusal(tmp_path / "study.csv")
    assert repr(role) in message and "blank" in message and "missing" in message


def test_a_stata_file_in_a_code_page(tmp_path):
    names = {"east": "Łódź", "west": "Gdańsk", "north": "Płock"}
    raw = DATA["ward"].map({key: name.encode("cp1250").decode("latin-1") for key, name in names.items()})
    DATA.assign(ward=raw, town=pd.Categorical(raw)).to_stata(tmp_path / "old.dta", version=114, write_index=False)
    table = read_table(tmp_path / "old.dta", encoding="cp1250")
    assert set(table["ward"]) == set(table["town"]) == set(names.values())


WRITERS = {
    "xpt": lambda path: pyreadstat.write_xport(DATA, path),
    "sav": lambda path: pyreadstat.write_sav(DATA, path),
    "zsav": lambda path: pyreadstat.write_sav(DATA, path, compress=True),
    "dta": lambda path: DATA.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: DATA.to_stata(path, write_index=False, version=114),
    "parquet": DATA.to_parquet,
    "xlsx": lambda path: DATA.to_excel(path, index=False),
    "rds": lambda path: rdata.write_rds(path, for_r(DATA), compression=None),
    "csv.gz": lambda path: DATA.to_csv(path, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"study.{suffix}")
    whole = path.read_bytes()
    for size in np.random.default_rng(0).integers(len(whole) // 2, len(whole) - 80, 25):
        path.write_bytes(whole[: size | 1])  # An .xpt file cut where a row and a record both end is a valid file.
        assert "cut short" in refusal(path)


def test_a_transport_file_cut_between_two_records_is_refused(tmp_path):
    WRITERS["xpt"](path := tmp_path / "study.xpt")
    path.write_bytes(path.read_bytes()[:-160])
    assert "middle of a row" in refusal(path)


def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 5000)
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: pytest.fail("parsed"))
    (path := tmp_path / "tall.csv.gz").write_bytes(gzip.compress(b"t,y\n" + b"0,1\n1,2\n" * 10_000))
    assert "limit of 5,000 rows" in refusal(path)


def test_running_out_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(pd, "read_csv", exhaust)
    message = refusal(text_file(tmp_path, HEADER, *LINES))
    assert "memory" in message and "damaged" not in message


@pytest.mark.parametrize("row", [0, 59])
def test_a_very_long_cell_is_read(tmp_path, row):
    notes = ["word, " * 25_000 if each == row else f"note {each}" for each in range(60)]
    DATA.assign(notes=notes).to_csv(tmp_path / "study.csv", index=False)
    assert_clean(tmp_path / "study.csv")


def test_a_styled_cell_far_away_costs_no_memory(tmp_path):
    def style(sheet):
        for place in ("XFD1", "XFD61", "A1048576"):
            sheet[place].number_format = "0.00"

    path = workbook(tmp_path, change=style)
    tracemalloc.start()
    assert_clean(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 61 * 16_384  # what the rectangle's pointers alone would take


def test_a_long_run_of_codes_among_labels_keeps_its_spelling(tmp_path):
    """pandas guesses a type for each block of rows, and here whole blocks look like numbers."""
    codes = ["north"] * 2000 + ["007"] * 600_000 + ["south"]
    pd.DataFrame({"code": codes, "x": 1.5, "z": 2}).to_csv(path := tmp_path / "long.csv", index=False)
    assert read_table(path)["code"].tolist() == codes
