"""The time to read 500,000 rows by 20 of delimited text, beside pandas' on the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import ledger
from gpmix_nb.tables.reading import read_table

ROWS, COLUMNS, REPEATS = 500_000, 20, 5


def tables() -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    """Each table, and the options with which it is written, and which pandas alone is told."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(ROWS, COLUMNS))).add_prefix("x")
    short = numbers.round(4)
    labels = {f"x{at}": rng.choice(["north", "south", "east, far"], ROWS) for at in range(4)}
    mixed = short.assign(**labels, x4=rng.integers(90, size=ROWS))
    return {
        "numbers of 17 digits": (numbers, {}),
        "numbers of 4 decimals": (short, {}),
        "5% gaps": (short.mask(rng.random(short.shape) < 0.05), {}),
        "four columns of labels": (mixed, {}),
        "those and an identifier": (mixed.assign(x5=[f"C{row}" for row in range(ROWS)]), {}),
        "semicolons, decimal commas": (short, {"sep": ";", "decimal": ","}),
    }


def main() -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (table, options) in tables().items():
            table.to_csv(path := Path(folder) / "table.csv", index=False, **options)
            readers = {"pandas": partial(pd.read_csv, path, **options), "gpmix": partial(read_table, path)}
            turns = [{who: ledger.timed(read)[1] for who, read in readers.items()} for _ in range(REPEATS)]
            rows[name] = pd.DataFrame(turns).median()
    seconds = pd.DataFrame(rows).T
    print(seconds.assign(ratio=seconds["gpmix"] / seconds["pandas"]).round(2).to_string())


if __name__ == "__main__":
    main()
