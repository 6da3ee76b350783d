"""Machines that are short of memory, and disks that lack what others have."""

import errno
import os
import subprocess
import sys

import pytest

import gpmix_nb as gm
from gpmix_nb._util.outputs import check_output
from gpmix_nb._util.writing import atomic

UNDER_A_CAP = """
import resource
import numpy as np
import gpmix_nb as gm

rng = np.random.default_rng(0)
X, T, Y = rng.normal(size=(4900, 2)), np.arange(4900) % 2, rng.normal(size=4900)
gm.GPMixture(sampler="mode").fit(Y[:50], T[:50], X=X[:50])
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**30, mapped + 2**30))
for options in ({"sampler": "mode"}, {"sampler": "hmc"}, {"prior": "paper"}, {"sampler": gm.Features(pilot_rows=4500)}):
    try:
        gm.GPMixture(**options).fit(Y, T, X=X)
    except gm.InputError as error:
        print(error)
print(gm.GPMixture(sampler="features").fit(Y, T, X=X).summary().rows)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on a process's memory")
def test_an_exact_fit_that_would_not_fit_is_refused_and_the_way_out_works():
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True, check=True)
    *refusals, rows = done.stdout.splitlines()
    remedies = ['sampler="features"', 'sampler="features"', 'prior="learned"', "pilot_rows"]
    assert len(refusals) == 4 and all("GiB" in each and remedy in each for each, remedy in zip(refusals, remedies))
    assert rows == "4900"


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", [errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL])
@pytest.mark.parametrize("call", ["chmod", "fsync"])
def test_a_file_system_without_chmod_or_fsync_is_written_to(tmp_path, monkeypatch, call, code):
    (path := tmp_path / "effects.csv").write_text("old")
    monkeypatch.setattr(os, call, failing(code))
    with atomic(path) as file:
        file.write(b"new")
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "code, remedy", [(errno.EIO, "drive"), (errno.ENOSPC, "space"), (errno.EROFS, "another place")]
)
def test_a_failure_to_write_names_its_own_cause(tmp_path, monkeypatch, code, remedy):
    (path := tmp_path / "effects.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", failing(code))
    with pytest.raises(gm.InputError, match=f"{os.strerror(code)}.*{remedy}") as refusal, atomic(path) as file:
        file.write(b"new")
    assert "open elsewhere" not in str(refusal.value) and path.read_text() == "old"


def test_a_missing_drive_is_named(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(gm.InputError, match=r"drive .* does not exist"):
        patch.setattr(os.path, "exists", lambda _: False)
        check_output("/results/model.gpmix")
