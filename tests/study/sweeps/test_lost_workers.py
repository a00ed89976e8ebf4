"""Workers that die. The tasks stand in for points, so that a worker need not import the package."""

import functools
import os
import time

import dask
import distributed
import pytest

import qhl_mps as qhl
from qhl_mps.study.sweeps import workers


@pytest.mark.medium
def test_a_point_that_always_kills_its_worker_is_the_only_one_to_fail():
    tasks = {"deadly": functools.partial(os._exit, 1)} | {name: functools.partial(str.upper, name) for name in "abc"}
    with dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        outcomes = list(workers.on_cluster(tasks, None, workers=1))
    failed = [name for name, outcome in outcomes if isinstance(outcome, distributed.KilledWorker)]
    assert failed == ["deadly"]
    assert sorted(outcome for name, outcome in outcomes if name != "deadly") == ["A", "B", "C"]


@pytest.fixture
def cluster(monkeypatch):
    """Its one worker is a thread of this process."""
    monkeypatch.setattr(workers, "_SECONDS_WITHOUT_WORKERS", 0.2)
    monkeypatch.setattr(workers, "_SECONDS_BETWEEN_LOOKS", 0.02)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **local
    ) as cluster:
        yield cluster


SLOW_POINTS = {name: functools.partial(time.sleep, 0.3) for name in "abcdefgh"}


def test_a_sweep_stops_when_no_worker_is_left(cluster):
    outcomes = workers.on_cluster(SLOW_POINTS, cluster.scheduler_address, workers=0)
    assert next(outcomes)[1] is None
    cluster.scale(0)
    with pytest.raises(qhl.ComputationError, match=r"no worker.*sweep again"):
        assert all(outcome is None for _, outcome in outcomes)


def test_the_first_worker_is_awaited_for_longer(cluster, caplog):
    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    cluster.loop.add_callback(cluster.loop.call_later, 0.8, cluster.scale, 1)
    outcomes = workers.on_cluster({"a": functools.partial(abs, -1)}, cluster.scheduler_address, workers=0)
    assert list(outcomes) == [("a", 1)]
    assert "waiting for the cluster's first worker" in caplog.text
