"""The book reaches its readers: in the package, as a site, and with sliders that move."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

from gpmix_nb import cli
from gpmix_nb._cli.book import copy_book

ROOT = Path(__file__).parents[1]


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_wheel_built_from_the_sdist_holds_the_book(tmp_path):
    source, expected = tmp_path / "source", tmp_path / "expected"
    copy_book(source)
    shutil.copytree(source, expected)
    shutil.copytree(ROOT / "gpmix_nb", source / "gpmix_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "settings.ini", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    checkpoints = [f"nbs/{folder}.ipynb_checkpoints/a.ipynb" for folder in ("", "guide/", "internals/cli/")]
    for stray in (*checkpoints, "nbs/guide/a.py"):
        (source / stray).parent.mkdir(exist_ok=True)
        (source / stray).write_text("not part of the book")

    run("-c", "from setuptools.build_meta import build_sdist; build_sdist('..')", cwd=source)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        sdist.extractall(tmp_path / "sdist", filter="data")
    # What `build` leaves is what a wheel holds, and it needs no further package.
    run("setup.py", "-q", "build", "--build-lib", tmp_path / "site", cwd=next((tmp_path / "sdist").iterdir()))
    run("-m", "gpmix_nb", "book", "copy", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})

    assert files_in(tmp_path / "site" / "gpmix_nb" / "_notebooks") == files_in(tmp_path / "copy") == files_in(expected)
    notebooks = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("nbs/**/*.ipynb")}
    assert {name for name in notebooks if "/." not in name} <= set(files_in(expected))
    assert not (tmp_path / "site" / "gpmix_nb" / "_modidx.py").exists()


def test_a_copy_for_marked_work_has_no_solutions_and_no_links_to_them(tmp_path):
    assert cli.main(["book", str(tmp_path), "--no-solutions"]) == 0
    notebooks = list(tmp_path.rglob("*.ipynb"))
    assert len(notebooks) == len(list(ROOT.glob("nbs/**/*.ipynb"))) - len(list(ROOT.glob("nbs/*/solutions/*.ipynb")))
    for path in notebooks:
        prose = "".join(cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "markdown")
        assert all((path.parent / link).is_file() for link in re.findall(r"\]\(([^):#\s]+\.ipynb)", prose)), path


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_sliders_redraw_their_pictures(monkeypatch):
    pictures, names, explorers = [], {}, []

    def show():
        plt.savefig(picture := io.BytesIO(), format="raw", dpi=40)
        pictures.append(picture.getvalue())
        plt.close("all")

    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    for cell in nbformat.read(ROOT / "nbs" / "0_tutorials" / "07_explorers.ipynb", as_version=4).cells:
        if cell.cell_type == "code" and "\nexplore(" in cell.source:
            explorers.append(eval(cell.source, names))
        elif cell.cell_type == "code":
            exec(cell.source, names)

    assert len(explorers) == 4
    for slider in (slider for explorer in explorers for slider in explorer.kwargs_widgets):
        pictures.clear()
        ends = [slider.base**end if hasattr(slider, "base") else end for end in (slider.min, slider.max)]
        for value in (*ends, slider.value):
            slider.value = value
        assert len(pictures) == len(set(pictures)) == 3, slider.description


@pytest.fixture
def site_tools(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools" / "site")


def test_the_site_hides_directives_and_lists_every_folder(site_tools, tmp_path):
    from pages import write_pages

    new = nbformat.v4
    cells = [new.new_markdown_cell("[a](b.ipynb#Two-heights?)"), new.new_code_cell("#| export\nshown = 1")]
    cells += [new.new_code_cell("#| hide\nsecret = 1"), new.new_code_cell("#| default_exp a")]
    cells += [new.new_code_cell("# | echo: false\nquiet = 1"), new.new_code_cell("import os\nif os:\n    import re")]
    for name in ("index", "2_paper/a", "appendix/a", "0_tutorials/a", "internals/a", "internals/cli/a", "guide/a"):
        (tmp_path / "nbs" / name).parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(new.new_notebook(cells=cells), tmp_path / "nbs" / f"{name}.ipynb")
    write_pages(tmp_path / "nbs", tmp_path / "source", last=[])

    *page, quiet, imports, navigation = json.loads((tmp_path / "source/index.ipynb").read_text())["cells"]
    assert [cell["source"] for cell in page] == ["[a](b.ipynb#two-heights)", "shown = 1"]
    assert quiet["metadata"]["tags"] == ["remove-input"] and page[1]["metadata"]["tags"] == ["exported"]
    assert imports["metadata"]["tags"] == ["hide-input"]
    assert "0_tutorials/index\n2_paper/index\nguide/index\ninternals/index\nappendix/index" in navigation["source"]
    assert "\na\ncli/index\n" in (tmp_path / "source/internals/index.md").read_text()
    assert (tmp_path / "source/internals/cli/a.ipynb").exists()


def test_broken_links_are_found(site_tools, tmp_path):
    from links import broken_links

    good, bad = ["b.html", "b.html#there", "#", "https://example.org/x"], ["#there", "b.html#gone", "c.html"]
    (tmp_path / "a.html").write_text("".join(f'<a href="{link}">a</a>' for link in good + bad))
    (tmp_path / "b.html").write_text('<h1 id="there">b</h1>')
    assert broken_links(tmp_path) == [f"a.html: broken link to {link}" for link in bad]
