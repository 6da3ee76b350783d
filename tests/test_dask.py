"""Fitting and predicting on a Dask cluster of worker processes on this machine."""

import os
from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

OPTIONS = {
    "outcome": "spend",
    "treatment": "offer",
    "covariates": ["income", "region"],
    "controls": ["age"],
    "treated": "card",
    "control": "none",
    "missing": -99,
    "sampler": gm.Features(pilot_rows=200, held_rows=1500),
    "draws": 200,
}


def customers(n=6000):
    """Sorted by arm, so that some partitions hold one arm only and one holds no row that is kept."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"income": rng.normal(size=n), "age": rng.normal(45, 10, n)})
    table["region"] = rng.choice(["north", "south", "west"], n, p=[0.5, 0.3, 0.2])
    card = rng.binomial(1, expit(0.5 * table["income"]))
    table["offer"] = np.where(rng.random(n) < 0.2, "voucher", np.where(card, "card", "none"))
    table["spend"] = table["age"] / 10 + table["income"] + card * (2 + np.sin(table["income"])) + rng.normal(size=n)
    table.loc[::100, "spend"] = -99
    return table.sort_values("offer", kind="stable", ignore_index=True)


TABLE = customers()
SPREAD = dd.from_pandas(TABLE, npartitions=10)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, memory_limit=0, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def spread(client):
    with client.as_current():
        return gm.fit(SPREAD, **OPTIONS)


def test_a_cluster_gives_the_in_memory_result(spread):
    in_memory = gm.fit(TABLE, **OPTIONS)
    posterior_sd = in_memory.effect_draws(TABLE[:200]).std(axis=0).mean()
    assert_allclose(spread.effect(TABLE), in_memory.effect(TABLE), atol=posterior_sd / 100)
    assert_allclose(spread.effect_interval(TABLE), in_memory.effect_interval(TABLE), atol=posterior_sd / 100)
    ours, expected = spread.summary().to_dict(), in_memory.summary().to_dict()
    for key in ("rows", "treated_rows", "dropped_rows", "treated", "covariates", "controls", "warnings"):
        assert ours[key] == expected[key]
    for key in ("ate", "ate_lower", "ate_upper"):
        assert ours[key] == pytest.approx(expected[key], abs=posterior_sd / 100)
    assert [spread.ate(), *spread.ate_interval()] == [ours["ate"], ours["ate_lower"], ours["ate_upper"]]
    assert len(spread.effect()) == 1500 and "holds a random 1,500" in ours["notes"][0]


def test_a_model_from_a_cluster_is_saved_whole(spread, tmp_path):
    assert gm.load(spread.save(tmp_path / "model.gpmix")).summary() == spread.summary()


def test_prediction_is_lazy_and_runs_on_the_workers(client, spread, tmp_path):
    def watched(part):
        (tmp_path / str(os.getpid())).touch()
        return part

    lazy = spread.effect_table(SPREAD.map_partitions(watched, meta=SPREAD._meta))
    assert lazy.npartitions == 10 and not list(tmp_path.iterdir())
    with client.as_current():
        pd.testing.assert_frame_equal(lazy.compute(), spread.effect_table(TABLE))
        assert_allclose(SPREAD.assign(effect=spread.effect(SPREAD))["effect"].compute(), spread.effect(TABLE))
        assert_allclose(spread.ate_interval(SPREAD), spread.ate_interval(TABLE))
    assert {int(path.name) for path in tmp_path.iterdir()} <= set(client.run(os.getpid).values())


def test_a_worker_lost_while_summing_changes_nothing(client, spread, tmp_path):
    reads, own = tmp_path / "reads", os.getpid()

    def fragile(part):
        """The fourth reading of a partition is the one for the sampler's sums."""
        if 3000 in part.index:
            with reads.open("a") as log:
                log.write(f"{os.getpid()}\n")
            if len(reads.read_text().split()) == 4 and os.getpid() != own:
                os._exit(1)
        return part

    with client.as_current():
        survivor = gm.fit(SPREAD.map_partitions(fragile, meta=SPREAD._meta), **OPTIONS)
    lost, *later = reads.read_text().split()[3:]
    assert len(later) >= 2 and lost not in later
    assert survivor.summary() == spread.summary()
    assert_allclose(survivor.effect_draws(TABLE[:50]), spread.effect_draws(TABLE[:50]), atol=1e-9)


def test_a_small_table_is_fitted_in_memory_under_any_prior():
    options = OPTIONS | {"prior": "paper", "sampler": "auto", "propensity": 0.5}
    small = TABLE[::50]
    assert gm.fit(dd.from_pandas(small, npartitions=3), **options).summary() == gm.fit(small, **options).summary()


def test_a_level_outside_the_held_rows_is_warned_of():
    table = TABLE.assign(chance=0.5)
    table.loc[:39, "region"] = [f"island {number}" for number in range(40)]
    options = OPTIONS | {"sampler": gm.Features(pilot_rows=100, held_rows=200), "propensity": "chance"}
    with pytest.warns(gm.GPMixWarning, match="levels of 'region' are too rare"):
        gm.fit(dd.from_pandas(table, npartitions=2), **options)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"covariates": ["incme"]}, "Did you mean 'income'"),
        ({"treated": None, "control": None}, "choose them with treated="),
        ({"propensity": np.full(6000, 0.5)}, "name of a column"),
        ({"propensity": LogisticRegression()}, "no classifier"),
    ],
)
def test_what_a_cluster_cannot_fit_is_refused(options, remedy):
    with pytest.raises(gm.InputError, match=remedy):
        gm.fit(SPREAD, **OPTIONS | options)


def test_what_needs_rows_in_memory_refuses_a_dask_frame(spread):
    with pytest.raises(gm.InputError, match="in memory"):
        spread.effect_draws(SPREAD)
    with pytest.raises(gm.InputError, match=r"gm\.fit"):
        gm.GPMixture().fit(SPREAD["spend"], SPREAD["offer"])


@pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")
def test_a_category_of_many_levels_is_adjusted_for_in_the_rows_that_are_not_held():
    rng = np.random.default_rng(0)
    store = rng.integers(1100, size=11_000)
    quality = rng.normal(size=1100)[store]
    t = 1 * (rng.logistic(size=len(store)) < quality)
    table = pd.DataFrame({"store": [f"S{each}" for each in store], "t": t})
    table["y"] = t + 2 * quality + rng.normal(size=len(store))
    sampler = gm.Features(pilot_rows=300, held_rows=6000)
    model = gm.fit(dd.from_pandas(table, npartitions=3), outcome="y", treatment="t", sampler=sampler, draws=200)
    within = table[["t", "y"]] - table.groupby("store")[["t", "y"]].transform("mean")
    lower, upper = model.ate_interval()
    assert lower < within.t @ within.y / (within.t @ within.t) < upper < lower + 0.3


def pupils(n=3000):
    """Schools of 1 to 60 pupils, which are numbered within districts, and a table of the schools."""
    rng = np.random.default_rng(0)
    school = rng.choice(120, n, p=np.arange(1, 121) / 7260)
    table = pd.DataFrame({"district": school // 4, "school": school % 4, "x": rng.normal(size=n), "t": school % 2})
    table["y"] = table.x + table.t + rng.normal(size=120)[school] + rng.normal(size=n)
    return table, pd.DataFrame({"district": np.arange(30), "wealth": rng.normal(size=30)})


def in_any_order(part):
    return part.sample(frac=1)


DISORDERS = {
    "merge": lambda frame, other: frame.merge(dd.from_pandas(other, 3), on="district", broadcast=False),
    "set_index": lambda frame, _: frame.assign(band=(3 * frame.x).round()).set_index("band"),
    "a source with no order": lambda frame, _: frame.map_partitions(in_any_order),
}


@pytest.mark.parametrize("cluster", [None, ["district", "school"]], ids=["rows", "clusters"])
@pytest.mark.parametrize("disorder, on_workers", [*((each, False) for each in DISORDERS), ("merge", True)])
def test_nothing_depends_on_the_order_that_dask_gives(client, disorder, on_workers, cluster):
    table, districts = pupils()
    sampler = gm.Features(pilot_rows=100, held_rows=1500)
    options = {"outcome": "y", "treatment": "t", "covariates": ["x"], "cluster": cluster, "draws": 50}
    with client.as_current() if on_workers else nullcontext():
        frames = [DISORDERS[disorder](dd.from_pandas(table, 4), districts) for _ in range(2)]
        spread, again = (gm.fit(frame, **options, sampler=sampler) for frame in frames)
    assert_allclose(spread.effect(), again.effect(), atol=1e-7)
    assert_allclose(spread.ate_interval(), again.ate_interval(), atol=1e-7)
    if cluster:
        data = spread._fit.data
        sizes = table.groupby(table.district.astype(str) + ", " + table.school.astype(str)).size()
        assert_allclose(data.sampling.mass, sizes[data.cluster_labels[data.sampling.cluster]])
        assert spread.summary().clusters == len(sizes)


def test_doses_and_treatments_by_row_on_dask():
    table = pupils(300)[0].assign(mg=np.arange(300) % 20 / 2)
    model = gm.fit(table, outcome="y", treatment="mg", covariates=["x"], dose=True, sampler="mode", draws=50)
    frame = dd.from_pandas(table, 2)
    for method, name in ((model.effect, "T1"), (model.ate, "T1"), (model.outcome, "T")):
        with pytest.warns(gm.GPMixWarning, match="never got a dose of 'mg' near 500"):
            method(frame, **{name: 500})
        with pytest.raises(gm.InputError, match=f"{name} is a Dask column"):
            method(frame, **{name: frame.mg})
    assert_allclose(model.outcome(frame, T=3).compute(), model.outcome(table, T=3))


def test_labels_and_event_codes_are_read_alike_in_every_partition():
    table = pupils(240)[0].assign(t=np.repeat(["1.0", "1.1", "1.10"], 80), status=np.repeat([2, 1, 2, 0] * 3, 20))
    table["y"] = np.exp(table.y / 3)
    options = {"outcome": "y", "treatment": "t", "covariates": ["x"], "control": "1.0", "sampler": "mode"}
    options |= {"event": "status", "event_value": 2, "draws": 50}
    spread, whole = (gm.fit(each, **options) for each in (dd.from_pandas(table, 12), table))
    assert list(spread.arms_) == ["1.0", "1.1", "1.10"]
    assert_allclose(spread.const_marginal_ate(), whole.const_marginal_ate())
