"""Saving and loading: a model survives, and bad files are refused. Files of past releases are in `tests/released`."""

import io
import json
import os
import pickle
import re
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")


def small_model(prior="paper", index=None, **options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"income": rng.normal(size=40), "region": rng.choice(["north", "south"], 40)}, index=index)
    table["card"] = np.tile(["no", "yes"], 20)
    table["spend"] = (table["card"] == "yes") * (3 + table["income"]) + rng.normal(size=40)
    table.iloc[0, 0] = np.nan
    return gm.fit(table, outcome="spend", treatment="card", prior=prior, draws=10, chains=1, **options)


@pytest.fixture(scope="module")
def model():
    return small_model(propensity=0.5)


@pytest.fixture
def saved(model, tmp_path):
    return model.save(tmp_path / "model.gpmix")


def rewrite(path, name, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", compression) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def without_checksum(text):
    """The description as version 0.1.0 wrote it."""
    return json.dumps(
        {key: value for key, value in json.loads(text).items() if key != "sha256"} | {"written_by": "0.1.0"}
    )


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_saving_a_loaded_model_gives_the_same_bytes(saved, tmp_path):
    assert gm.load(saved).save(tmp_path / "again.gpmix").read_bytes() == saved.read_bytes()


def test_an_index_and_a_prior_of_ones_own_survive(tmp_path):
    index = pd.MultiIndex.from_product([["a", "b"], pd.date_range("2020-01-01", periods=20)], names=["shop", "day"])
    prior = gm.PaperPrior(kernel_g=gm.kernels.Linear() + gm.kernels.Matern())
    model = small_model(prior, index, propensity=0.5, random_state=np.random.default_rng(1))
    loaded = gm.load(model.save(tmp_path / "model.gpmix"))
    assert_frame_equal(loaded.effect_table(), model.effect_table())
    assert (loaded.prior, loaded.random_state) == (prior, model.summary().seed)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(gm.InputError, match="damaged"):
        gm.load(saved)


def test_foreign_files_are_refused(model, tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(model))
    np.savez(tmp_path / "arrays.npz", np.zeros(3))
    for path in tmp_path.iterdir():
        with pytest.raises(gm.InputError, match="not a saved gpmix model"):
            gm.load(path)
    for path in (tmp_path, tmp_path / "absent.gpmix"):
        with pytest.raises(gm.InputError, match="no file"):
            gm.load(path)


def test_a_newer_format_is_refused_by_name(saved):
    rewrite(saved, "model.json", lambda text: json.dumps({"format": "gpmix", "version": 99}))
    with pytest.raises(gm.InputError, match=r"format 99.*Upgrade"):
        gm.load(saved)


FAULTS = {
    "an unknown class": ("model.json", lambda text: text.replace(b'"Surface"', b'"Path"')),
    "an unknown field": ("model.json", lambda text: text.replace(b'"mean_weights"', b'"mean"')),
    "no fit": ("model.json", lambda text: json.dumps(json.loads(text) | {"fit": 3})),
    "endless nesting": ("model.json", lambda text: "[" * 100_000),
    "an array of objects": ("arrays/0.npy", lambda _: npy(np.array([{}] * 40))),
    "an array of the wrong length": ("arrays/0.npy", lambda _: npy(np.zeros(3))),
    "an array larger than the file": (
        "arrays/0.npy",
        lambda raw: raw.replace(b"(40,), }" + b" " * 9, b"(40000000000,), }"),
    ),
    "compression": ("model.json", lambda text: text, zipfile.ZIP_DEFLATED),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_model_is_refused_without_unpickling(saved, fault, monkeypatch):
    rewrite(saved, "model.json", without_checksum)  # which would otherwise catch every one of these
    rewrite(saved, *FAULTS[fault])
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(gm.InputError, match="damaged"):
        gm.load(saved)


EDITS = {
    "a number": ("model.json", lambda text: re.sub(rb'("centre": -?)0', rb"\g<1>1", text, count=1)),
    "a label": ("model.json", lambda text: text.replace(b'"treated_label": "yes"', b'"treated_label": "no"')),
    "a value in an array": ("arrays/2.npy", lambda raw: npy(np.load(io.BytesIO(raw)) * 1.0001)),
    "no checksum": ("model.json", lambda text: text.replace(b'"sha256"', b'"other"')),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_is_refused(model, saved, edit):
    rewrite(saved, "model.json", lambda text: json.dumps(json.loads(text), sort_keys=True))
    assert gm.load(saved).ate() == model.ate()
    rewrite(saved, *EDITS[edit])
    with pytest.raises(gm.InputError, match="checksum"):
        gm.load(saved)


@pytest.mark.parametrize(
    ("field", "value"),
    [("binary_outcome", "no"), ("outcome_sd", "2"), ("dropped_rows", None), ("notes", "text"), ("outcome_name", 7)],
)
def test_a_field_of_the_wrong_type_is_refused_without_a_checksum_too(saved, field, value):
    def change(text):
        head = json.loads(text, object_hook=lambda each: each | {field: value} if field in each else each)
        return without_checksum(json.dumps(head))

    rewrite(saved, "model.json", change)
    with pytest.raises(gm.InputError, match=f"'{field}'.*wrong type"):
        gm.load(saved)


@pytest.mark.parametrize("write", ["save", "report"])
def test_an_interrupted_write_leaves_the_earlier_file(model, saved, write, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    saved.write_bytes(b"earlier")
    monkeypatch.setattr(os, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.save(saved) if write == "save" else gm.report(model, saved)
    assert saved.read_bytes() == b"earlier"
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_saving_again_keeps_a_private_file_private(model, saved):
    saved.chmod(0o600)
    assert model.save(saved).stat().st_mode & 0o777 == 0o600


def test_a_sampler_of_ones_own_fits_but_is_not_saved(tmp_path):
    @dataclass
    class Borrowed:
        def sample(self, *arguments, **options):
            return gm.Collapsed().sample(*arguments, **options)

    with pytest.raises(gm.InputError, match="Borrowed"):
        small_model(sampler=Borrowed(), propensity=0.5).save(tmp_path / "model.gpmix")
    assert not list(tmp_path.iterdir())
