import cProfile

import pytest


@pytest.fixture
def count_calls():
    """The function calls that an action makes: a measure of work that a busy machine does not disturb."""

    def count(action):
        with cProfile.Profile() as profile:
            action()
        return sum(entry.callcount for entry in profile.getstats())

    return count


@pytest.fixture
def saved(tmp_path):
    def save(text, name="c.qasm", **options):
        (tmp_path / name).write_text(text, **options)
        return tmp_path / name

    return save
