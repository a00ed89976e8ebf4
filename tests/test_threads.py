import threading

import pytest

from qhl_mps.threads import BackgroundLane


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("QHL_THREADS", "2")


def test_a_caller_that_waits_takes_on_queued_work():
    started, released = threading.Event(), threading.Event()
    with BackgroundLane() as lane:
        first = lane.submit(lambda: started.set() or released.wait(timeout=20))
        assert started.wait(timeout=20)
        second = lane.submit(lambda: released.set() or threading.current_thread())
        assert lane.wait_for(first)
        assert lane.wait_for(second) is threading.current_thread()


def test_an_error_in_the_background_reaches_the_caller():
    with BackgroundLane() as lane:
        assert isinstance(lane.submit(lambda: 1 / 0).exception(timeout=20), ZeroDivisionError)
