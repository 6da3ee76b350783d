"""The study resumes, never serves a stale result, and gives the same numbers wherever it runs."""

import os
import shutil
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from joblib import parallel_config

from gpmix_nb import baselines, datasets, study
from gpmix_nb.errors import InputError
from gpmix_nb.study import _fits

small_run = partial(study.run, methods=["causal_tree"], datasets=2, replicates=10)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, small_run(folder)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(study, "_save_figure", lambda *arguments: None)


@pytest.fixture
def folder(finished, tmp_path, no_figures):
    """A copy of the finished run."""
    return shutil.copytree(finished[0], tmp_path / "copy")


@pytest.fixture
def fitted(monkeypatch):
    """The tasks that really ran."""
    tasks, fit_one = [], _fits.fit_one
    monkeypatch.setattr(_fits, "fit_one", lambda task: tasks.append(task) or fit_one(task))
    return tasks


def test_writes_its_tables_and_figures(finished):
    folder, tables = finished
    pd.testing.assert_frame_equal(pd.read_csv(folder / "tables.csv"), tables, check_dtype=False)
    assert len(pd.read_csv(folder / "estimates.csv")) == 4 * 250
    assert [path.read_bytes()[:4] for path in folder.glob("*.png")] == [b"\x89PNG"] * 7


def test_resumes_with_only_what_is_missing_or_damaged(finished, folder, fitted):
    lost, damaged, *_ = sorted((folder / "cache").iterdir())
    lost.unlink()
    damaged.write_bytes(b"")
    pd.testing.assert_frame_equal(small_run(folder), finished[1])
    assert len(fitted) == 2


def test_a_changed_setting_is_fitted_again(finished, folder, fitted, monkeypatch):
    assert not small_run(folder, replicates=5)["width"].equals(finished[1]["width"])
    assert len(fitted) == 8
    monkeypatch.setitem(_fits._BOOTSTRAPPED, "causal_tree", partial(baselines.CausalTree, min_arm=20))
    small_run(folder)
    assert len(fitted) == 16


def test_one_method_runs_alone_and_the_others_keep_their_rows(folder, fitted):
    tables = small_run(folder, methods=["fit_tree"])
    assert {task.method for task in fitted} == {"fit_tree"}
    assert tables["method"].tolist() == ["fit_tree", "causal_tree"] * 4


def test_without_stochtree_it_says_so_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stochtree", None)
    with pytest.raises(InputError, match=r'"bart" extra.*--methods paper,learned,outcome_tree'):
        study.run(tmp_path / "out", quick=True)
    assert not (tmp_path / "out").exists()


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match=r"out is a file, not a folder\. Choose another"):
        small_run(tmp_path / "out")


def replicates(**options):
    data = datasets.case_b()
    return baselines.TransformedOutcomeTree(replicates=35, **options).fit(data.Y, data.T, X=data.X).effect_draws()


def test_the_number_of_processes_does_not_change_the_bootstrap():
    np.testing.assert_array_equal(replicates(n_jobs=2), replicates(n_jobs=1))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        assert len(set(client.run(os.getpid).values()) - {os.getpid()}) == 2
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_bootstrap_runs_on_a_dask_cluster(client):
    before = tasks_run(client)
    with parallel_config(backend="dask"):
        on_cluster = replicates()
    assert tasks_run(client) > before
    np.testing.assert_array_equal(on_cluster, replicates())


def test_the_study_runs_on_a_dask_cluster(client, finished, tmp_path, no_figures):
    before = tasks_run(client)
    with parallel_config(backend="dask"):
        tables = small_run(tmp_path)
    assert tasks_run(client) >= before + 8
    pd.testing.assert_frame_equal(tables, finished[1], check_exact=True)
