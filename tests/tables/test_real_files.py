"""Real files work as they are. The largest are fitted whole, some with a small pilot to save time."""

import json

import numpy as np
import pytest

import gpmix_nb as gm
from gpmix_nb.cli import main
from gpmix_nb.tables.prepare import from_table
from gpmix_nb.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

QUICK = gm.Features(pilot_rows=500)


@pytest.fixture
def gpmix_fit(data_file, capsys):
    def run(name, outcome, treatment, *flags):
        arguments = ["fit", str(data_file(name)), "--outcome", outcome, "--treatment", treatment, *flags]
        status = main([*arguments, "--sampler", "mode", "--json"])
        out, errors = capsys.readouterr()
        return json.loads(out) if status == 0 else (status, errors)

    return run


def counts(result):
    assert result["ate_lower"] < result["ate"] < result["ate_upper"]
    return result["rows"], result["treated_rows"], result["dropped_rows"]


def test_debit_cards(gpmix_fit, data_file):
    result = gpmix_fit("shiw/debitcard199598.dta", "spending1998", "debit_card1998")
    assert counts(result) == (564, 179, 0)
    data = from_table(data_file("shiw/debitcard199598.dta"), outcome="spending1998", treatment="debit_card1998")
    assert (data.treated_label, data.warnings) == ("1 (Yes)", ())
    assert list(data.covariates["average_age"].cat.categories[:2]) == ["<=30", ">30 & <=40"]


def test_quitting_smoking(data_file):
    textbook = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    model = gm.fit(data_file("wild/NHEFS.xls"), outcome="wt82_71", treatment="qsmk", covariates=textbook, sampler=QUICK)
    result = model.summary().to_dict()
    assert counts(result) == (1566, 403, 63)
    # The textbook's estimates are 3.4 to 3.5 kg, with a standard error of 0.5; the raw difference is 2.5.
    assert result["ate"] == pytest.approx(3.45, abs=0.25)


def test_the_whole_smoking_file_is_warned_of(data_file):
    warnings = "\n".join(from_table(data_file("wild/NHEFS.xls"), outcome="wt82_71", treatment="qsmk").warnings)
    assert "identifier or free text: 'seqn'" in warnings
    assert "outcome is given away by 'wt71', 'wt82'" in warnings


def test_pension_plans(data_file):
    path, roles = data_file("wild/sipp1991.dta"), {"outcome": "net_tfa", "treatment": "e401"}
    data = from_table(path, **roles)
    assert data.X.shape == (9915, 12)
    assert "treatment is given away by 'p401'" in data.warnings[0]
    covariates = ["age", "inc", "fsize", "educ", "db", "marr", "twoearn", "pira", "hown"]
    model = gm.fit(path, **roles, covariates=covariates)
    lower, upper = model.ate_interval()
    assert lower < 9000 and upper > 8000
    # A fit that bends to meet the richest households gives effects that spread more widely than the assets do.
    assert model.effect().std() < data.Y.std() / 4


def test_paid_classes(gpmix_fit, data_file):
    assert counts(gpmix_fit("wild/student-mat.csv", "G3", "paid")) == (395, 181, 0)
    assert read_table(data_file("wild/student-mat.csv"))["G1"].dtype.kind == "i"


def test_code_1_is_treated_under_value_labels(gpmix_fit, data_file):
    result = gpmix_fit("wild/pmi.sav", "reaction", "cond", "--covariates", "age,gender")
    assert counts(result) == (123, 58, 0)
    means = read_table(data_file("wild/pmi.sav")).groupby("cond", observed=True)["reaction"].mean()
    assert result["ate"] == pytest.approx(means["front"] - means["interior"], abs=0.15)


def test_three_labelled_arms(gpmix_fit):
    status, message = gpmix_fit("wild/protest.sav", "liking", "protest")
    assert status == 2 and "'collective', 'individual', 'no protest'" in message
    by_label = gpmix_fit("wild/protest.sav", "liking", "protest", "--treated", "collective", "--control", "no protest")
    assert counts(by_label) == (86, 45, 43)
    assert gpmix_fit("wild/protest.sav", "liking", "protest", "--treated", "2", "--control", "0") == by_label


def test_e_mail_campaign(gpmix_fit, data_file):
    status, message = gpmix_fit("wild/hillstrom.csv.gz", "visit", "segment")
    assert status == 2 and "'Mens E-Mail', 'No E-Mail', 'Womens E-Mail'" in message
    table = read_table(data_file("wild/hillstrom.csv.gz"))
    roles = {"outcome": "visit", "treatment": "segment", "treated": "Mens E-Mail", "control": "No E-Mail"}
    data = from_table(data_file("wild/hillstrom.csv.gz"), **roles, covariates=table.columns[:8])
    assert data.binary_outcome and len(data.Y) + data.dropped_rows == 64_000
    difference = data.Y[data.treated == 1].mean() - data.Y[data.treated == 0].mean()
    assert difference == pytest.approx(0.0766, abs=1e-4)
    model = gm.fit(table, **roles, covariates=table.columns[:8], sampler=QUICK)
    lower, upper = model.ate_interval()
    assert lower < difference < upper and np.abs(model.effect_interval()).max() <= 1
