import os
from importlib.util import find_spec
from pathlib import Path

import pytest

# Tests run in parallel processes, where several threads each would only compete for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

if os.environ.get("GPMIX_DATA"):
    os.environ["GPMIX_DATA"] = str(Path(os.environ["GPMIX_DATA"]).resolve())


@pytest.fixture(scope="session")
def data_file():
    """Find a real data file under GPMIX_DATA, or skip the test and say which file it wanted."""

    def find(name):
        folder = os.environ.get("GPMIX_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"needs the data file {name} in the folder named by GPMIX_DATA")
        return Path(folder) / name

    return find


@pytest.fixture(scope="session")
def packaged():
    """Find a data file inside an installed package, or skip the test and say which package it wanted."""

    def find(package, name):
        if (found := find_spec(package)) is None:
            pytest.skip(f"needs the package {package}, which is not installed. CONTRIBUTING.md says how")
        return Path(found.origin).parent / name

    return find
