"""Every notebook runs, and the package is what the notebooks export."""

import json
import multiprocessing
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


# Each notebook gets its own process. Forking it from one that has loaded the large libraries saves seconds.
PROCESSES = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
PROCESSES.set_forkserver_preload(
    ["nbdev.test", "pytest", "pandas", "scipy.stats", "sklearn.ensemble", "sklearn.linear_model", "matplotlib.figure"]
)


def run_notebook(path):
    from nbdev.test import test_nb

    passed, _ = test_nb(path, skip_flags=[], force_flags=[], basepath=ROOT)
    sys.exit(0 if passed else 1)


def run_tool(name, *arguments, cwd):
    done = subprocess.run([Path(sys.executable).with_name(name), *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def code_of(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT / "nbs").as_posix())
def test_notebook_runs(notebook, data_file, packaged):
    for name in re.findall(r"^# Needs data: (\S+)", code_of(notebook), flags=re.MULTILINE):
        data_file(name)
    for name in re.findall(r"^# Needs package: (\S+)", code_of(notebook), flags=re.MULTILINE):
        packaged(name, "")
    process = PROCESSES.Process(target=run_notebook, args=[notebook])
    process.start()
    process.join()
    assert process.exitcode == 0, (
        f"see why with: nbdev-test --flags needs_extras --n-workers 0 {notebook.relative_to(ROOT)}"
    )


def test_readme_is_what_the_index_gives():
    for name, content in runpy.run_path(str(ROOT / "tools" / "readme.py"))["readme_files"]().items():
        assert (ROOT / name).read_bytes() == content, "run make readme"


def modules_in(root):
    paths = (path for path in (root / "gpmix_nb").rglob("*.py") if path.name != "_modidx.py")
    return {path.relative_to(root).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def test_package_is_what_the_notebooks_export(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs", ignore=shutil.ignore_patterns("*.py"))
    for name in ("settings.ini", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    run_tool("nbdev-export", cwd=tmp_path)
    exported, committed = modules_in(tmp_path), modules_in(ROOT)
    stale = sorted(name for name in exported | committed if exported.get(name) != committed.get(name))
    assert not stale, "run nbdev-export"
