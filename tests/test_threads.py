import threading

import pytest

from qhl_mps.threads import BackgroundThread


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
