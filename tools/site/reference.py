"""Write the API reference: the package's own names, then a page for each public module or subpackage."""

import importlib
import inspect
import pkgutil
from pathlib import Path
from types import ModuleType

import gpmix_nb

# Their names have no underscore, but they are the estimator's workings, which the chapters describe.
WORKINGS = {"cli", "samplers", "storage", "tables"}
FIRST_PAGE = "API reference"  # It holds what `import gpmix_nb as gm` gives.


def public_names(module: ModuleType) -> dict[str, object]:
    """The functions and classes that a module exports. For a bare subpackage, those of its public modules."""
    if hasattr(module, "__all__"):
        found = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        return {name: value for name, value in found.items() if inspect.isclass(value) or inspect.isfunction(value)}
    return {name: value for child in children(module) for name, value in public_names(child).items()}


def children(package: ModuleType) -> list[ModuleType]:
    names = [info.name for info in pkgutil.iter_modules(getattr(package, "__path__", []))]
    wanted = [name for name in names if not name.startswith("_") and name not in WORKINGS]
    return [importlib.import_module(f"{package.__name__}.{name}") for name in wanted]


def page(title: str, names: dict[str, object]) -> str:
    lines = [title, "=" * len(title), ""]
    for name, value in names.items():
        if title == FIRST_PAGE:  # As the book writes it, so that a search for "gm.fit" leads here.
            short = name.replace("gpmix_nb", "gm")
            lines += [short, "-" * len(short), ""]
        lines += [f".. auto{'class' if inspect.isclass(value) else 'function'}:: {name}", ""]
    return "\n".join(lines)


def write_reference(source: Path) -> str:
    """Write the pages under `source`, and return the name of their index."""
    top = public_names(gpmix_nb)
    top = {name: top[name] for name in sorted(top, key=lambda name: name != "gpmix_nb.fit")}
    pages = {}
    for module in children(gpmix_nb):
        if names := {name: value for name, value in public_names(module).items() if value not in top.values()}:
            pages[module.__name__] = names
    folder = source / "reference"
    folder.mkdir(parents=True)
    for title, names in pages.items():
        (folder / f"{title}.rst").write_text(page(title, names), encoding="utf-8")
    contents = "".join(f"   {title}\n" for title in pages)
    ending = f"\nOther modules\n-------------\n\n.. toctree::\n   :maxdepth: 1\n\n{contents}"
    (folder / "index.rst").write_text(page(FIRST_PAGE, top) + ending, encoding="utf-8")
    return "reference/index"
