"""A CSV of finished fits, so that a benchmark can stop at any point and resume."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.methods import Estimate
from benchmarks.problems.two_arms import MissingData
from gpmix_nb import metrics
from gpmix_nb._util.records import Array
from gpmix_nb._util.writing import atomic

RESULTS = Path(__file__).parent / "results"
KEY = ["problem", "method", "seed"]
Job = tuple[str | int, ...]


def options(description: str | None, methods: Collection[str]) -> argparse.Namespace:
    """A benchmark's command line: the folder `out`, and which of the `methods` to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder of results, which is resumed")
    parser.add_argument("--methods", nargs="+", choices=list(methods), default=list(methods))
    return parser.parse_args()


def timed(fit: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `fit`, and the CPU seconds it took on one thread, with those of any program that it ran."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = sum(os.times()[:4])
        return fit(), sum(os.times()[:4]) - start


def apart(measure: Callable[..., dict[str, float]]) -> Callable[..., dict[str, float]]:
    """`measure`, run each time in a fresh process, whose memory is its own."""

    def in_a_process(*job: object) -> dict[str, float]:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            return pool.submit(measure, *job).result()

    return in_a_process


def peak_gigabytes() -> float:
    """The most memory that this process, or any program that it ran, has held."""
    import resource  # Windows lacks it, and can run the benchmarks that do not measure memory.

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def score(truth: Array, estimate: Estimate, weights: Array | None = None) -> dict[str, float]:
    """Root mean square error, coverage and width of the intervals, and whether the average's interval covers."""
    ate = estimate.ate_interval
    return {
        "error": np.sqrt(metrics.mse(truth, estimate.effect)),
        "coverage": metrics.coverage(truth, estimate.lower, estimate.upper),
        "width": metrics.interval_width(estimate.lower, estimate.upper),
        "ate_covered": np.nan if ate is None else float(ate[0] <= np.average(truth, weights=weights) <= ate[1]),
        "ate_width": np.nan if ate is None else ate[1] - ate[0],
    }


def read(path: Path, key: list[str]) -> pd.DataFrame:
    return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=key)


def write(path: Path, table: pd.DataFrame) -> None:
    with atomic(path) as file:
        file.write(table.to_csv(index=False, float_format="%.5g").encode())


def run_missing(
    path: Path, jobs: Sequence[Job], measure: Callable[..., dict[str, float]], key: list[str] = KEY
) -> pd.DataFrame:
    """Measure each job that the file lacks, and record it as soon as it ends. `key` names a job's parts."""
    done = set(read(path, key)[key].itertuples(index=False, name=None))
    path.parent.mkdir(parents=True, exist_ok=True)
    skipped = set()
    for job in (bar := tqdm([job for job in jobs if job not in done], unit="fit")):
        bar.set_description(f"{job[0]}, {job[1]}")
        try:
            row = pd.DataFrame([dict(zip(key, job)) | measure(*job)])
        except MissingData as error:
            skipped.add(str(error))
            continue
        table = pd.concat([read(path, key), row]) if path.exists() else row
        write(path, table.sort_values(key))
    for reason in sorted(skipped):
        print("Skipped:", reason)
    return read(path, key)
