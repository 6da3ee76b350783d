"""A fit gives the same numbers on any number of cores, and leaves the process's threads as it found them."""

import csv
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  It must be loaded before its threads can be set.
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import gpmix_nb as gm
from gpmix_nb.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

FEATURES = gm.Features(pilot_rows=200)
KINDS = {
    "hmc": (300, {"sampler": gm.HMC(states=4)}, False),
    "paper": (300, {"prior": "paper"}, False),
    "features": (20_000, {"sampler": FEATURES}, False),
    "clusters": (20_000, {"sampler": FEATURES}, True),
}


def threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def fitted(rows, options, clustered=False):
    rng = np.random.default_rng(0)
    X, T = rng.standard_normal((rows, 3)), rng.integers(2, size=rows)
    Y, groups = np.sin(X[:, 0]) + T * X[:, 1] + rng.standard_normal(rows), np.arange(rows) // 10 if clustered else None
    return gm.GPMixture(**options, draws=100).fit(Y, T, X=X, propensity=0.5, groups=groups)


@pytest.mark.parametrize("kind", KINDS)
def test_the_cores_change_no_number(kind):
    models = []
    for cores in (1, 2):
        with threadpool_limits(cores):
            before = threads()
            models.append(fitted(*KINDS[kind]))
            assert threads() == before
    assert_array_equal(*(model.effect_draws(np.eye(3)) for model in models))
    assert_array_equal(*(model._fit.posterior.loo_mean for model in models))


def test_fits_in_several_threads_give_the_threads_back():
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = threads()
        list(pool.map(lambda rows: fitted(rows, {"sampler": "mode"}), [50, 200, 100]))
        assert threads() == before


def test_a_failed_fit_gives_the_threads_back():
    with threadpool_limits(2):
        before = threads()
        with pytest.raises(gm.InputError, match="at most 8,000 rows"):
            fitted(8001, {"sampler": "mode"})
        assert threads() == before


class Watching(gm.Mode):
    """A sampler that notes the threads it runs on, and can wait at a barrier for another fit."""

    def sample(self, *arguments, **options):
        for barrier in BARRIERS:
            barrier.wait(30)
        SEEN.append(max(threads()))
        posterior = super().sample(*arguments, **options)
        SEEN.append(max(threads()))
        return posterior


SEEN = []
BARRIERS = []


def test_every_thread_is_held_to_one_and_gets_the_same_numbers():
    SEEN.clear()
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threads()
        here = fitted(300, {"sampler": Watching()})
        there = pool.submit(fitted, 300, {"sampler": Watching()}).result()
        BARRIERS.append(Barrier(2))
        _, beside_a_shorter = pool.map(lambda rows: fitted(rows, {"sampler": Watching()}), [40, 300])
        BARRIERS.clear()
        assert threads() == before
    assert SEEN == [1] * 8
    for other in (there, beside_a_shorter):
        assert_array_equal(other.effect_draws(), here.effect_draws())


def test_a_fit_leaves_other_threads_free_to_set_the_limit():
    def limited():
        with threadpool_limits(1):
            return threads()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        fitted(50, {"sampler": "mode"})
        assert set(pool.submit(limited).result()) == {1}


def test_files_that_are_read_side_by_side_leave_the_settings_alone(tmp_path):
    (path := tmp_path / "table.csv").write_text("x,y\n" + "1,2\n3,4\n" * 2000)
    before = list(warnings.filters), csv.field_size_limit()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(read_table, [path] * 24))
    assert (warnings.filters, csv.field_size_limit()) == before
