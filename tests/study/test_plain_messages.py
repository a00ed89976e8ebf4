"""Messages name the cause in a user's words, and promise only what is so."""

import signal

import pytest
from cases import SMALL_RUN

import qhl_mps as qhl
from qhl_mps import cli
from qhl_mps.study.sweeps.folder import label_of


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("learn.support=automatic", "learn.support: input should be a whole number or 'auto', not 'automatic'"),
        ("learn.support=2.5", "learn.support: input should be a whole number or 'auto', not 2.5"),
        ("learn.at=3", "learn.at: input should be a list, not 3"),
        ("learn.static=perhaps", "learn.static: input should be true or false, not 'perhaps'"),
        ("learn.penalty=low", "learn.penalty: input should be a number, not 'low'"),
    ],
)
def test_a_wrong_value_is_told_all_that_it_may_be(setting, message, command, in_tmp):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    assert command("run", "run.toml", "--dry-run", "--set", setting) == (2, "", f"error: {message}\n")


def test_an_empty_list_is_called_so():
    with pytest.raises(qhl.InputError, match=r"^protocol.envelopes: input should have at least 1 entry, not \[\]$"):
        qhl.Ramp(0.1, [])


@pytest.mark.parametrize(
    "envelope",
    [1e300, -1e20, 10**400, [(0, 1), (0.2, 1), (9, 1e20)], [(0, 1), (1e308, 0)], lambda time: 1e300 * (time > 0.1)],
    ids=["huge", "negative", "integer", "late point", "late time", "function"],
)
def test_an_envelope_that_is_too_large_is_named(envelope):
    with pytest.raises(qhl.InputError, match=r"protocol.envelopes: .*past the limit"):
        qhl.evolve(qhl.ising(3), qhl.pattern("0"), qhl.Ramp(0.1, [1.0, envelope]), steps=2, backend=qhl.Exact())


@pytest.mark.parametrize(
    ("arguments", "stopped_in", "advice"),
    [
        (["run", "run.toml"], "study.runner.execute", "; every finished step and fit is saved; go on with --resume"),
        (["run", "run.toml", "--dry-run"], "study.resources.estimate", ""),
        (["check", "run.toml"], "study.crosscheck.cross_check", ""),
        (
            ["sweep", "run.toml", "-o", "scan"],
            "study.sweeps.sweep.run_sweep",
            "; every finished point is saved; sweep again for the others",
        ),
    ],
)
def test_a_stopped_command_speaks_of_saved_work_only_if_it_saves(
    arguments, stopped_in, advice, command, in_tmp, monkeypatch
):
    def stop(*arguments, **options):
        raise cli._Signalled(signal.SIGINT)

    (in_tmp / "run.toml").write_text(SMALL_RUN)
    monkeypatch.setattr(f"qhl_mps.{stopped_in}", stop)
    assert command(*arguments) == (130, "", f"stopped{advice}\n")


def test_a_sweeps_value_stays_on_its_row():
    values = ["a\nb", "a\\nb", "a\rb", "a\tb", "a\x1b[2Jb", "a\u2028b", "a b"]
    labels = [label_of({"protocol.file": value}) for value in values]
    assert all(label.isprintable() for label in labels)
    assert len(set(labels)) == len(values)
    assert (labels[0], labels[-1]) == (r"file = 'a\nb'", "file = a b")
