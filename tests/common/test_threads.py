import os
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from cases import TILTED, near_target

import qhl_mps as qhl
from qhl_mps.common import machine
from qhl_mps.common.errors import quietly, warn
from qhl_mps.common.threads import (
    BackgroundThread,
    limited_blas,
    one_ahead,
    parallel_map,
    side_by_side,
    stop_if_abandoned,
    thread_count,
)


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("QHL_THREADS", "2")


def test_a_caller_that_waits_takes_on_queued_work():
    started, released = threading.Event(), threading.Event()
    with BackgroundThread() as background:
        first = background.submit(lambda: started.set() or released.wait(timeout=20))
        assert started.wait(timeout=20)
        second = background.submit(lambda: released.set() or threading.current_thread())
        assert background.wait_for(first)
        assert background.wait_for(second) is threading.current_thread()


def test_an_error_in_the_background_reaches_the_caller():
    with BackgroundThread() as background:
        assert isinstance(background.submit(lambda: 1 / 0).exception(timeout=20), ZeroDivisionError)


def test_the_next_item_is_made_while_this_one_is_worked_on():
    made = [threading.Event() for _ in range(4)]
    with one_ahead(event.set() or number for number, event in enumerate(made)) as numbers:
        assert next(numbers) == 0 and made[1].wait(timeout=20) and not made[2].is_set()
        assert list(numbers) == [1, 2, 3]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_item_that_fails_costs_none_of_the_earlier_ones(threads, monkeypatch):
    monkeypatch.setenv("QHL_THREADS", str(threads))
    seen = []
    with pytest.raises(ZeroDivisionError), one_ahead(6 // divisor for divisor in (3, 2, 0)) as quotients:
        seen.extend(quotients)
    assert seen == [2, 3]


def test_quiet_work_does_not_silence_another_thread():
    is_quiet = threading.Event()
    with pytest.warns(qhl.AccuracyWarning) as caught, BackgroundThread() as background:
        beside = background.submit(lambda: is_quiet.wait(timeout=20) and warn("heard"))
        with quietly():
            is_quiet.set()
            beside.result(timeout=20)
            parallel_map(warn, ["not", "heard either"])
    assert [str(warning.message) for warning in caught] == ["heard"]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_warning_points_at_the_line_that_called_the_package(threads, monkeypatch):
    monkeypatch.setenv("QHL_THREADS", str(threads))
    everyone = threading.Barrier(threads, timeout=20)
    with pytest.warns(qhl.AccuracyWarning) as caught:
        line = sys._getframe().f_lineno + 1
        parallel_map(lambda text: (everyone.wait(), warn(text)), ["first", "second"])
    assert [(warning.filename, warning.lineno) for warning in caught] == [(__file__, line)] * 2


def test_a_warning_of_the_time_loop_points_at_the_users_file():
    overrides = {"model.sites": 8, "backend.max_bond": 1, "protocol.steps": 3, "learn.at": [], "learn.support": 2}
    with pytest.warns(qhl.AccuracyWarning) as caught:
        qhl.run(preset="quickstart", overrides=overrides)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("build", ["as installed", "with a limit for each thread"])
def test_blas_keeps_to_one_thread_in_every_thread_of_the_pool(build, monkeypatch):
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    if not libraries:
        pytest.skip("threadpoolctl does not know this BLAS")
    if build != "as installed":  # as in MKL, or in OpenBLAS with OpenMP
        own = threading.local()
        for kind in set(map(type, libraries)):
            monkeypatch.setattr(kind, "get_num_threads", lambda library: vars(own).get(library.filepath, 2))
            monkeypatch.setattr(kind, "set_num_threads", lambda library, n: vars(own).update({library.filepath: n}))
    both = threading.Barrier(2, timeout=20)

    def limits():
        both.wait()
        return {library.num_threads for library in libraries}

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = side_by_side(limits, limits)
        with limited_blas():
            assert side_by_side(limits, limits) == ({1}, {1})
        assert side_by_side(limits, limits) == before


@pytest.mark.parametrize("threads", [2, 3, 8])
def test_the_whole_pool_is_used_and_no_more(threads, monkeypatch):
    monkeypatch.setenv("QHL_THREADS", str(threads))
    everyone = threading.Barrier(threads, timeout=20)

    def meet(_):
        everyone.wait()
        return threading.get_ident()

    assert len(set(parallel_map(meet, range(3 * threads)))) == threads


def test_nested_work_takes_free_threads(monkeypatch):
    monkeypatch.setenv("QHL_THREADS", "4")
    everyone = threading.Barrier(4, timeout=20)
    arrivals = parallel_map(lambda _: side_by_side(everyone.wait, everyone.wait), range(2))
    assert sorted(np.ravel(arrivals)) == [0, 1, 2, 3]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_deep_nesting_ends_and_keeps_the_order(threads, monkeypatch):
    monkeypatch.setenv("QHL_THREADS", str(threads))

    def leaves(path):
        if len(path) == 5:
            return [path]
        with BackgroundThread() as background:
            last = background.submit(lambda: leaves(path + "c"))
            first, second = parallel_map(leaves, [path + "a", path + "b"])
            return first + second + background.wait_for(last)

    found = leaves("")
    assert (len(found), found) == (3**5, sorted(set(found)))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_stops_the_nested_work_of_other_threads(failing, error):
    started, stopped = threading.Event(), []

    def long_loop(_):
        started.set()
        try:
            for _ in range(20_000):
                stop_if_abandoned()
                threading.Event().wait(0.001)
        except Exception:
            stopped.append(True)
            raise

    def work(position):
        if position != failing:
            return parallel_map(long_loop, range(2))
        assert started.wait(timeout=20)
        raise error

    with pytest.raises(error):
        parallel_map(work, range(2))
    assert stopped
    assert parallel_map(abs, [-1, -2]) == [1, 2]


def test_work_that_a_busy_pool_never_took_holds_no_memory():
    released = threading.Event()
    with BackgroundThread() as background:
        background.submit(lambda: released.wait(timeout=20))
        results = [weakref.ref(result) for result in parallel_map(np.zeros, [3, 4])]
        are_gone = [result() is None for result in results]
        released.set()
    assert are_gone == [True, True]


@pytest.mark.parametrize(
    ("sites", "backend"), [(10, qhl.MPS(8)), ("inf", qhl.MPS(8)), ("inf", qhl.Rings([11, 12, 13]))]
)
def test_a_pool_of_any_size_gives_the_same_numbers(sites, backend, monkeypatch):
    model, basis, found = qhl.ising(sites), qhl.pauli_basis(3), []
    for threads in ("1", "7"):
        monkeypatch.setenv("QHL_THREADS", threads)
        trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.2), steps=2, backend=backend)
        found.append(np.append(*qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("options", [{"states": 3, "static": True}, {"per_step": True}], ids=["static", "per_step"])
def test_a_pool_of_any_size_gives_the_same_fits_and_errors(options, monkeypatch):
    trajectory, found = qhl.evolve(qhl.ising(5), TILTED, qhl.Schedule([0.1, 0.2])), []
    for threads in ("1", "7"):
        monkeypatch.setenv("QHL_THREADS", threads)
        found.append(qhl.learn(trajectory, support=3, **options).dataset)
    assert found[0].identical(found[1])
    assert found[0]["step_miss" if "per_step" in options else "loss_error"][-1] > 0


SHARES = {
    "no quota": ("0::/job", {"job/cpu.max": "max 100000"}, 48),
    "v2, on the job": ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
    "v2, more than the affinity": ("0::/", {"cpu.max": "6400000 100000"}, 48),
    "v1": ("2:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": 50000, "cpu,cpuacct/a/cpu.cfs_period_us": 100000}, 1),
    "v1, no quota": ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 48),
}


@pytest.mark.skipif(sys.platform != "linux", reason="control groups and affinity")
@pytest.mark.parametrize(("groups", "files", "cores"), SHARES.values(), ids=SHARES)
def test_the_pool_is_the_share_of_the_job(groups, files, cores, tmp_path, monkeypatch):
    for name, content in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUP_TREE", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(48)))
    monkeypatch.setattr("qhl_mps.common.threads.cores_available", machine.cores_available.__wrapped__)
    assert thread_count() == 2
    monkeypatch.delenv("QHL_THREADS")
    assert thread_count() == cores


def test_the_benchmark_finds_the_longest_chain(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    from studies import dependent_work

    spent = []
    monkeypatch.setattr(dependent_work.time, "process_time", lambda: sum(spent))

    def work():
        with BackgroundThread() as background:
            beside = background.submit(lambda: spent.append(6))
            parallel_map(spent.append, [1, 4, 2])
            spent.append(1)  # ends at 5, before the work beside it
            background.wait_for(beside)
        spent.append(2)

    assert dependent_work.measure(work)[:2] == (16, 8 / 16)
