"""The listings of nbs/ and gpmix_nb/ explain the project by themselves."""

import json
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MOST_FILES = 22


def files_in(*folders):
    paths = (path.relative_to(ROOT) for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file())
    return sorted(path for path in paths if not any(part.startswith((".", "__pycache__")) for part in path.parts))


def text_of(notebook):
    cells = json.loads((ROOT / notebook).read_text(encoding="utf-8"))["cells"]
    shown = [output.get("data", {}).get("text/markdown", "") for cell in cells for output in cell.get("outputs", [])]
    return "\n".join("".join(lines) for lines in [*(cell["source"] for cell in cells), *shown])


NOTEBOOKS = {path: text_of(path) for path in files_in("nbs") if path.suffix == ".ipynb"}


def test_a_notebook_is_named_after_its_module():
    misnamed = []
    for path, text in NOTEBOOKS.items():
        for module in re.findall(r"^#\| default_exp (\S+)", text, flags=re.MULTILINE):
            name = f"gpmix_nb.{module}".removesuffix(".__init__").split(".")[-1].strip("_")
            number = "" if "internals" in path.parts else r"\d\d_"
            if not re.fullmatch(number + name, path.stem):
                misnamed.append(f"{path} exports {module}")
    assert not misnamed


def test_links_to_notebooks_lead_somewhere():
    pages = NOTEBOOKS | {Path(path.name): path.read_text(encoding="utf-8") for path in ROOT.glob("*.md")}
    links = [(path, link) for path, text in pages.items() for link in re.findall(r"\]\(([^):#\s]+\.ipynb)", text)]
    assert links
    assert not [f"{path}: {link}" for path, link in links if not (ROOT / path.parent / link).is_file()]


def test_no_folder_is_crowded():
    files = files_in("nbs", "gpmix_nb", "tests", "benchmarks", "tools")
    # A package's marker and the Jupytext copies of notebooks are not for reading.
    read = [path for path in files if path.name != "__init__.py" and (path.parts[0], path.suffix) != ("nbs", ".py")]
    sizes = Counter(path.parent for path in read)
    assert not {folder: size for folder, size in sizes.items() if size > MOST_FILES}


def test_private_modules_live_in_subpackages():
    assert {path.name for path in (ROOT / "gpmix_nb").glob("_*.py")} <= {"__init__.py", "__main__.py", "_modidx.py"}
