"""Build the package from settings.ini, the one place for its name, version and requirements."""

import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
# The same files as in MANIFEST.in and gpmix_nb._cli.book, which tests/test_book.py checks.
BOOK = ("nbs/**/*.ipynb", "nbs/*/results/*.*", "benchmarks/*.py", "benchmarks/results/*.csv")
parser = ConfigParser()
parser.read(ROOT / "settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]


def needs_in(text: str) -> list[str]:
    """The requirements of a setting. One with an environment marker has a line to itself."""
    return [need for line in text.splitlines() for need in ([line] if ";" in line else line.split())]


extras = {key.removeprefix("extra_"): needs_in(value) for key, value in settings.items() if key.startswith("extra_")}
extras["all"] = sorted({need for name, needs in extras.items() if name not in ("bench", "dev") for need in needs})


class BuildWithBook(build_py):
    """Put the notebooks and what they read inside the package, where `gpmix book` finds them."""

    def find_package_modules(self, package, package_dir):
        # nbdev writes this index at every export, and nothing reads it.
        return [found for found in super().find_package_modules(package, package_dir) if found[1] != "_modidx"]

    def run(self):
        super().run()
        if self.editable_mode:
            return
        book = Path(self.build_lib, "gpmix_nb", "_notebooks")
        shutil.rmtree(book, ignore_errors=True)
        for pattern in BOOK:
            for place in (path.relative_to(ROOT) for path in ROOT.glob(pattern)):
                if not any(part.startswith(".") for part in place.parts):
                    (book / place).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(ROOT / place, book / place)


setup(
    name=settings["lib_name"],
    version=settings["version"],
    description=settings["description"],
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    keywords=settings["keywords"].split(),
    python_requires=">=" + settings["min_python"],
    packages=find_packages(include=["gpmix_nb", "gpmix_nb.*"]),
    package_data={"gpmix_nb": ["py.typed"]},
    install_requires=needs_in(settings["requirements"]),
    extras_require=extras,
    cmdclass={"build_py": BuildWithBook},
    entry_points={"console_scripts": settings["console_scripts"].split()},
)
