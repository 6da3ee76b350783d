"""One table, saved in the ways that people, Windows and spreadsheets save it, gives one result."""

import bz2
import csv
import gzip
import io
import json
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpmix_nb as gm
from gpmix_nb.cli import main
from gpmix_nb.tables import limits
from gpmix_nb.tables.prepare import from_table
from gpmix_nb.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

ROLES = {"outcome": "spend", "treatment": "card"}
QUICK = {"prior": "paper", "propensity": 0.5, "draws": 200, "chains": 2}


def customers(rows=40):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "city": rng.choice(["Zürich", "São Paulo", "Besançon"], rows),
            "joined": pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(600, size=rows), "D"),
            "visits": rng.integers(500, 90_000, rows),
            "income": rng.lognormal(10, 2, rows).round(2),
            "card": rng.choice(["yes", "no"], rows),
            "spend": rng.normal(5, 20, rows).round(2),
            "share": np.where(np.arange(rows) % 10 == 5, np.nan, rng.random(rows).round(3)),
        }
    )


DATA = customers()
CLEAN = DATA.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()


def text(data=DATA, **options):
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def numbers(pattern, marks=",."):
    """The table with its numbers as formatted text, under these thousands and decimal marks."""
    swap = str.maketrans(",.", marks)
    return DATA.assign(
        income=[pattern.format(value).translate(swap) for value in DATA["income"]],
        spend=[pattern.format(value).translate(swap) for value in DATA["spend"]],
        visits=[f"{value:,}".translate(swap) for value in DATA["visits"]],
    )


def lines(*parts):
    return "\n".join(parts) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="study.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def assert_clean(path, **options):
    got, expected = from_table(path, **ROLES, **options), from_table(DATA, **ROLES)
    assert_array_equal(got.Y, expected.Y)
    assert_array_equal(got.treated, expected.treated)
    pd.testing.assert_frame_equal(got.covariates, expected.covariates, rtol=1e-12, check_categorical=False)
    assert got.encoder.features == expected.encoder.features
    assert_allclose(got.X, expected.X, atol=1e-9)
    return got


def refusal(path, **options):
    with pytest.raises(gm.InputError) as caught:
        from_table(path, **ROLES | options)
    return str(caught.value)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


# Text

TEXTS = {
    "clean": CLEAN,
    "tabs": text(sep="\t"),
    "bars": text(sep="|"),
    "spaces": text(sep=" ", na_rep="NA"),
    "spaces and decimal commas": text(sep=" ", na_rep=".", decimal=","),
    "aligned": text(sep=" ", na_rep="NA").replace(" ", "   ").replace("\n", " \n  "),
    "row names from R": text(sep=" ", na_rep="NA", index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "index from pandas": text(index=True),
    "semicolons": text(sep=";"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "declared delimiter": "sep=;\n" + text(sep=";", decimal=","),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "thousands": text(numbers("{:,.2f}")),
    "thousands by points": text(numbers("{:,.2f}", ".,"), sep=";", decimal=","),
    "thousands by spaces": text(numbers("{:,.2f}", "\u202f,"), sep=";", decimal=","),
    "thousands by apostrophes": text(numbers("{:,.2f}", "’."), sep=";"),
    "currency": text(numbers("${:,.2f}")),
    "pounds in a code page": text(numbers("£{:,.2f}")).encode("cp1252"),
    "exponents": text(float_format="%.12E"),
    "per cent": text(DATA.assign(share=DATA["share"].map("{:.1%}".format, na_action="ignore"))),
    "day first": text(date_format="%d/%m/%Y"),
    "month first": text(date_format="%m/%d/%y"),
    "dotted dates": text(date_format="%d.%m.%Y", sep=";", decimal=","),
    **{f"missing as {word}": text(na_rep=word) for word in ("NA", "N/A", ".", "#N/A", " n/a ", "NULL", "None")},
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 3),
    "zero bytes": CLEAN.replace("rich", "rich\0\0", 3),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "padding": CLEAN.replace(",", " , "),
    "title": "Card study\nExported,2024-03-01\n\n" + CLEAN,
    "padded title": "Card study,,,,,,\n,,,,,,\n" + CLEAN,
    "title with commas": "Cards, wave 1, final\n" + text(sep=";", decimal=","),
    "padded title with tabs": "Card study\t\t\t\t\t\t\n\n" + text(sep="\t").replace("joined\t", "joined \t"),
    "row of group names": "Who;;;What;;;\n" + text(sep=";", decimal=","),
    "comment": "# one, two, three, four, five, six, seven\n" + CLEAN,
    "blank rows": lines("", HEADER, "", *LINES[:5], ",,,,,,", "  ", *LINES[5:], "", ""),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": lines(HEADER, *(line + ",," for line in LINES)),
    "empty last cells left off": CLEAN.replace(",\n", "\n"),
    "repeated header": lines(HEADER, *LINES[:20], HEADER, *LINES[20:]),
    "total and footnote": CLEAN + "Total,,1,2,,3,4\n\nSource: the bank\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(study=CLEAN),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_gives_the_clean_result(saved, name):
    assert_clean(saved(TEXTS[name]))


def test_read_table_gives_numbers_and_dates(saved):
    frame = read_table(saved(text(numbers("{:,.2f}", ".,"), sep=";", decimal=",", date_format="%d/%m/%Y")))
    pd.testing.assert_frame_equal(frame, DATA, check_dtype=False)


def test_what_is_passed_over_or_guessed_is_reported(saved):
    data = assert_clean(saved(("Card study\n" + CLEAN + "Total,,1,2,,3,4\n").encode("cp1252")))
    assert "'Card study'" in data.notes[0]
    assert "cp1252" in data.warnings[0] and "encoding=" in data.warnings[0]
    assert "'Total 1 2 3 4'" in data.warnings[1]


def test_a_last_row_of_data_is_not_taken_for_a_total(saved):
    data = DATA.assign(city=np.resize(["good", "average"], len(DATA)))
    assert len(from_table(saved(text(data)), **ROLES).Y) == len(data)
    assert len(read_table(saved("city,age\nRome,30\nOslo,40\nNew York,\n"))) == 3


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [("cp1251", ["Москва", "Казань", "Нижний Новгород"]), ("cp932", ["東京都", "おおさか", "さっぽろ市"])],
)
def test_other_code_pages(saved, encoding, cities):
    content = text(DATA.assign(city=np.resize(cities, len(DATA)))).encode(encoding)
    assert set(read_table(saved(content))["city"]) == set(cities)


def test_options_settle_what_a_file_leaves_open(saved):
    polish = text(DATA.assign(city="Łódź"))
    assert set(read_table(saved(polish.encode("cp1250")), encoding="cp1250")["city"]) == {"Łódź"}
    assert_clean(saved(text(sep="~")), delimiter="~")
    assert_clean(saved(lines("a,b,c,d,e,f,g", HEADER, *LINES)), header=2)


@pytest.mark.parametrize(("delimiter", "written"), [(";", "{}.{:03d}"), ("\t", "{},{:03d}"), (",", '"{},{:03d}"')])
def test_an_ambiguous_number_is_refused_until_decimal_is_given(saved, delimiter, written):
    rows = [delimiter.join([str(row % 2), written.format(row + 1, 7 * row + 1)]) for row in range(10)]
    path = saved(lines(f"card{delimiter}spend", *rows))
    assert 'decimal=","' in refusal(path)
    mark, other = (".", ",") if "." in written else (",", ".")
    assert from_table(path, **ROLES, decimal=mark).Y[0] == 1.001
    assert from_table(path, **ROLES, decimal=other).Y[0] == 1001


def test_an_ambiguous_date_is_refused_only_where_it_is_used(saved):
    early = DATA.assign(joined=DATA["joined"].map(lambda day: day.replace(day=day.day % 12 + 1)))
    path = saved(text(early, date_format="%d/%m/%Y"))
    assert 'dates="dmy" or dates="mdy"' in refusal(path)
    assert from_table(path, **ROLES, covariates=["income"]).X.shape == (40, 1)
    assert_allclose(from_table(path, **ROLES, dates="dmy").X, from_table(early, **ROLES).X, atol=1e-9)


def test_oddities_far_down_a_long_file_are_found(saved):
    rows = [f"{row % 2};{row};{row % 7}" for row in range(3000)]
    path = saved(lines("card;spend;age", *rows, "1;2,5;3", "0;1.234;3"))
    assert_array_equal(from_table(path, **ROLES).Y[-2:], [2.5, 1234])
    commas = [row.replace(";", ",") for row in ["card;spend;age", *rows]]
    assert "line 3002" in refusal(saved(lines(*commas, "1,2,old")))
    assert "Line 3002" in refusal(saved(lines(*commas, "1,2,5,3")))
    assert len(from_table(saved(lines(*commas, "1,2,5,,")), **ROLES).Y) == 3001


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("", ["empty"]),
        (HEADER, ["no rows"]),
        (lines(*(line.split(",", 2)[2] for line in LINES)), ["no header", "header="]),
        (lines("Title", "", HEADER, *LINES[:3], "", "Zürich,2023-01-01,1,n.d.,no,1,1", *LINES), ["line 8", "'n.d.'"]),
        (lines(HEADER, *LINES[:3], "Zürich,2023-01-01,1,2,5,no,1,1", *LINES), ["Line 5", "8 cells"]),
        (lines(HEADER, "Zürich,2023-01-01,1,2,5,no,1,1", *LINES), ["Line 2", "8 cells"]),
        (lines(HEADER, *LINES[:3], 'Zürich,2023-01-01,1,"2,5",no,1,1', *LINES), ["'2,5'", "decimal mark"]),
        (lines(HEADER, *LINES[:30], '"' + LINES[0], *LINES), ["line 32", "never closed"]),
        (lines(HEADER, *LINES, '"' + LINES[0], LINES[1], '"' + LINES[2], *LINES), ["line 42", "quotation mark"]),
        (text(sep=" "), ["too few cells", "NA"]),
        (CLEAN.encode() + LINES[0].replace(DATA["city"][0], "Genève").encode("cp1252"), ["mixes", "encoding="]),
        (gzip.compress(CLEAN.encode())[:200], ["cut short"]),
        (zipped(one=CLEAN, two=CLEAN), ["2 files"]),
        (zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"), ["OpenDocument"]),
        (np.random.default_rng(0).bytes(5000), ["not text"]),
        (DATA.to_html(), ["HTML"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_faulty_file_is_refused_with_its_cause(saved, content, parts):
    message = refusal(saved(content))
    assert all(part in message for part in parts), message


def test_codes_with_leading_zeros_are_pointed_out(saved):
    path = saved(text(DATA.assign(city=np.resize(["01234", "90210", "00501"], 40))))
    assert "'01234' looks like a code" in from_table(path, **ROLES).warnings[0]
    assert "city=00501" in from_table(path, **ROLES, categorical=["city"]).encoder.features


def test_a_file_cut_short_is_warned_of(saved):
    data = from_table(saved(CLEAN + "Zürich,2023-01-01,1"), **ROLES)
    assert "too few cells, the first at line 42" in data.warnings[0]


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"dates": "uk"}, {"encoding": "ansii"}, {"delimiter": ";;"}, {"header": 0}, {"sheet": 1}],
)
def test_a_wrong_option_is_named(saved, options):
    assert f"{next(iter(options))}=" in refusal(saved(CLEAN), **options)


def test_a_path_that_is_no_file(tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "folder" in refusal(tmp_path)


# Other formats

WRITERS = {
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "dta": lambda data, path: data.to_stata(path, write_index=False, version=118),
    "old.dta": lambda data, path: data.to_stata(path, write_index=False, version=114),
    "sav": lambda data, path: pyreadstat.write_sav(data, path),
    "zsav": lambda data, path: pyreadstat.write_sav(data, path, compress=True),
    "xpt": lambda data, path: pyreadstat.write_xport(data, path),
    "parquet": lambda data, path: data.to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_whole_compressed_misnamed_and_damaged(tmp_path, saved, suffix):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](DATA, path)
    assert_clean(path)
    assert_clean(saved(gzip.compress(path.read_bytes()), "misnamed.csv"))
    assert "cut short" in refusal(saved(path.read_bytes()[: path.stat().st_size // 2 + 3]))


@pytest.mark.parametrize(
    ("suffix", "engine"), [("xlsx", "openpyxl"), ("sav", "pyreadstat"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_engine_names_its_extra(tmp_path, monkeypatch, suffix, engine):
    WRITERS[suffix](DATA, tmp_path / f"study.{suffix}")
    monkeypatch.setitem(sys.modules, engine, None)
    assert '".[files]"' in refusal(tmp_path / f"study.{suffix}")


def test_text_named_as_a_workbook(saved):
    assert_clean(saved(text(sep="\t").encode("utf-16"), "study.xls"))


def test_a_workbook_as_people_lay_it_out(tmp_path):
    path = tmp_path / "study.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"name": list(DATA), "meaning": "..."}).to_excel(book, sheet_name="Key", index=False)
        typed = numbers("{:,.2f}").where(np.resize([[True], [False]], (40, 1)).repeat(7, axis=1), DATA)
        typed.rename(columns=" {} ".format).to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["B1"] = "Card study"
        book.sheets["Data"].insert_rows(10)
    assert "Read the sheet 'Data'." in assert_clean(path).notes


def test_two_sheets_that_could_be_the_table(tmp_path):
    path = tmp_path / "study.xlsx"
    with pd.ExcelWriter(path) as book:
        DATA[:20].to_excel(book, sheet_name="Pilot", index=False)
        DATA.to_excel(book, sheet_name="2024", index=False)
    assert "'Pilot', '2024'. Choose with sheet=" in refusal(path)
    assert "'Pilot', '2024'" in refusal(path, sheet="Final")
    for sheet in ("2024", 2024, 2):
        assert_clean(path, sheet=sheet)
    book = openpyxl.load_workbook(path)
    book["Pilot"].sheet_state, book.active = "hidden", 1
    book.save(path)
    assert_clean(path)


def test_a_formula_without_a_value_is_not_taken_for_a_gap(tmp_path):
    data = DATA.astype({"income": object})
    data.loc[7, "income"] = "=1+1"
    data.to_excel(tmp_path / "study.xlsx", index=False)
    message = refusal(tmp_path / "study.xlsx")
    assert "formula with no saved value" in message and "row 9 of the sheet" in message


def labelled(tmp_path, suffix, data, labels):
    path = tmp_path / f"study.{suffix}"
    (pyreadstat.write_sav if suffix == "sav" else pyreadstat.write_dta)(data, path, variable_value_labels=labels)
    return path


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(tmp_path, suffix):
    cities = {1: "Zürich", 2: "São Paulo", 3: "Besançon"}
    codes = DATA.assign(city=DATA["city"].map({label: code for code, label in cities.items()}))
    codes["card"] = (DATA["card"] == "yes").astype(int)
    path = labelled(tmp_path, suffix, codes, {"city": cities, "card": {0: "inside", 1: "front"}})
    data = assert_clean(path)
    assert data.treated_label == "front"
    assert_clean(read_table(path))
    assert_clean(path, treated="1")
    assert_allclose(data.encoder.transform(codes), data.X)

    assert_clean(
        labelled(tmp_path, suffix, codes.assign(card=2 - codes["card"]), {"city": cities, "card": {1: "Yes", 2: "No"}})
    )
    assert "treated=" in refusal(labelled(tmp_path, suffix, codes, {"card": {0: "treated", 1: "control"}}))


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_labels_on_a_scale_and_on_a_code_for_missing(tmp_path, suffix):
    data = pd.DataFrame({"card": [0, 1] * 6, "spend": [1, 2, 5] * 4, "age": [99, *range(30, 41)]})
    path = labelled(tmp_path, suffix, data, {"spend": {1: "low", 2: "fair", 5: "high"}, "age": {99: "refused"}})
    prepared = from_table(path, **ROLES)
    assert_array_equal(prepared.Y, data["spend"])
    assert any("99 = refused" in warning for warning in prepared.warnings)
    for missing in (99, "refused"):
        assert from_table(path, **ROLES, missing=missing).covariates["age"].max() == 40
    assert len(from_table(path, **ROLES, missing={"spend": 5}).Y) == 8


# Limits


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lambda content: zipped(study=content)])
def test_the_limit_on_size_counts_decompressed_bytes(saved, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    assert "after any decompression" in refusal(saved(pack((HEADER + f"\n{LINES[0]}" * 1000).encode())))


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS"])
def test_limits_on_a_files_shape(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    for content in (CLEAN, TEXTS["blank rows"], DATA.to_parquet()):
        assert "limit of 5" in refusal(saved(content))


# Through the model and the command


def test_a_file_at_prediction_is_read_as_at_the_fit(saved):
    data = numbers("{:,.2f}", ".,").assign(city=np.resize(["01", "1", "1.50", "2A", "2B"], 40))
    model = gm.fit(saved(text(data, sep=";", decimal=",", date_format="%d/%m/%Y")), **ROLES, **QUICK)
    new = saved(
        lines("share;income;visits;joined;city", *(f";7;1.234;01/02/2024;{city}" for city in ("01", "1", "1.50")))
    )
    meant = {
        "city": ["01", "1", "1.50"],
        "joined": pd.Timestamp("2024-02-01"),
        "visits": 1234,
        "income": 7,
        "share": None,
    }
    assert_allclose(model.effect(new), model.effect(pd.DataFrame(meant)))
    assert len(set(model.effect(new))) == 3


@pytest.mark.parametrize(
    ("content", "expected"),
    [("income\n1,5\n2,25\n", [1.5, 2.25]), ("income\n1.5\nNA\n3\n", [1.5, np.nan, 3]), ("income\n7", [7])],
)
def test_a_file_of_one_column_at_prediction(saved, content, expected):
    encoder = from_table(DATA, **ROLES, covariates=["income"]).encoder
    assert_array_equal(encoder.read(saved(content))["income"], expected)


def gpmix(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


@pytest.mark.parametrize("name", ["clean", "decimal commas", "thousands by points", "cp1252", "title", "gzip"])
def test_the_command_gives_the_clean_result(saved, capsys, name):
    flags = [part for key, value in (ROLES | QUICK).items() for part in (f"--{key}", value)]
    status, out, _ = gpmix(capsys, "fit", saved(TEXTS[name]), *flags, "--json")
    assert status == 0
    assert json.loads(out)["ate"] == pytest.approx(gm.fit(DATA, **ROLES, **QUICK).ate(), rel=1e-6)


def test_the_command_names_the_flag_that_settles_an_ambiguous_file(saved, capsys):
    path = saved(lines("card;spend", *(f"{row % 2};{row + 1}.{7 * row + 101}" for row in range(30))))
    arguments = ["fit", path, "--outcome", "spend", "--treatment", "card", "--prior", "paper", "--propensity", "0.5"]
    status, _, errors = gpmix(capsys, *arguments)
    assert status == 2 and "--decimal" in errors and "Traceback" not in errors
    assert gpmix(capsys, *arguments, "--decimal", ",")[0] == 0
