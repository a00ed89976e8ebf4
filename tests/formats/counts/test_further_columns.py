"""A column that is not read must not pool shots that belong apart."""

import pytest

import qhl_mps as qhl
from qhl_mps.common import inputs

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")


def shots_by_start(path):
    (measured,) = qhl.Shots.from_file(path).measurements
    return {start: part.shots for start, part in measured.by_start().items()}


@pytest.mark.parametrize("name", ["start", "init", "psi0", "prep", "Preparation", "psi_0", "Start pattern"])
def test_the_starts_are_read_under_other_names(name, saved):
    path = saved(f"time,{name},basis,outcome,count\n0.4,010,XZY,001,2\n0.4,|+0>,XZY,001,5\n0.4,,XZY,001,1\n")
    assert shots_by_start(path) == {"010": 2, "+0+": 5, "": 1}


@pytest.mark.parametrize("cell", ["2024-01-01 10:00", "neel", "0", "-", "0.5"])
def test_such_a_name_over_anything_but_patterns_is_passed_over(cell, saved):
    path = saved(f"time,start,basis,outcome,count\n0.4,{cell},XZY,001,2\n0.4,{cell},XZY,001,5\n")
    assert shots_by_start(path) == {"": 7}


def test_a_column_named_state_comes_first(saved):
    path = saved("time,prep,state,basis,outcome,count\n0.4,111,010,XZY,001,2\n0.4,111,011,XZY,001,5\n")
    assert shots_by_start(path) == {"010": 2, "011": 5}


@pytest.mark.parametrize("name", ["device", "run", "note", "field"])
@pytest.mark.parametrize("piece", [30, 2**18])
def test_a_column_that_parts_equal_rows_is_pointed_out(name, piece, saved, monkeypatch):
    monkeypatch.setattr(inputs, "_PIECE", piece)
    rows = "0.4,XZY,001,2,a\n" + "0.4,ZZZ,001,1,a\n" * 5 + "0.40,xzy,|001>,5,b\n"
    with pytest.warns(qhl.AccuracyWarning, match=f"lines 2 and 8 differ in the column '{name}'.*pooled"):
        assert shots_by_start(saved(f"time,basis,outcome,count,{name}\n{rows}")) == {"": 12}


@pytest.mark.parametrize(("name", "first", "second"), [("start", "neel", "wall"), ("config", "010", "110")])
def test_starts_that_are_not_read_are_pointed_out_though_no_outcome_repeats(name, first, second, saved):
    path = saved(f"time,{name},basis,outcome,count\n0.4,{first},XZY,001,2\n0.4,{second},ZZZ,110,5\n")
    with pytest.warns(qhl.AccuracyWarning, match=f"lines 2 and 3 differ in the column '{name}'.*'state'"):
        assert shots_by_start(path) == {"": 7}


def test_columns_that_part_nothing_draw_no_warning(saved):
    rows = ["1,0.4,010,XZY,001,2,0.5", "2,0.4,010,XZY,001,2,0.5", "3,0.4,010,XZY,101,4,0.9", "4,0.4,011,XZY,001,1,1"]
    path = saved("\n".join(["index,time,state,basis,outcome,count,share", *rows]))
    assert shots_by_start(path) == {"010": 8, "011": 1}
