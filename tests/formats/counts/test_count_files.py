import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.common import inputs
from qhl_mps.formats.counts import tally
from qhl_mps.formats.counts.measurements import pauli_rotations
from qhl_mps.protocols.shots import Shots

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")

HEAD = "time,basis,outcome,count\n"
PLAIN = HEAD + "0.4,XZY,001,2\n0.4,ZZZ,110,1\n1.5,XZY,000,1\n"
READABLE = [
    "sep=;\nRun 7;;;\n;;;\nTime (ms);BASIS;Outcome;Counts\n0,4;xzy;001;2\n0,4;ZZZ;110;1\n1,5;XZY;000;1\n;;;\n",
    "basis\tcount\ttime\toutcome\nXZY\t1\t1.5\t000\nZZZ\t1.0\t4E-1\t110\nXZY\t2\t.4\t001\nYYY\t0\t9\t111",
    "time,basis,outcome\n0.4,XZY,001\n1.5,XZY,000\n0.40,ZZZ,110\n0.4,XZY,001\n",
    '"","time","basis","outcome","count"\n"1","0,4","XZY","001",2\n"2","0,4","ZZZ","110",1\n"3","1,5","XZY","000",1\n',
    "# time basis outcome count\n0.4  XZY 001 2\n0.4 ZZZ 110 1 # odd\n\n1.5 XZY 000 1\n",
    "2024 time and basis and outcome\n" + HEAD + '0.4, X Z Y, \'001, 2\n0.4,ZZZ,="110",1\n1.5,XZY,|000>,1\n',
    HEAD + "[s],-,-,-\n0.4,XZY,001,2\n" + HEAD + "0.4,ZZZ,110,1\n1.5,XZY,000,1\n",
    'time,basis,outcome,count,note\n0.4,XZY,001,2,"#1, in\ntwo lines"\n0.4,ZZZ,110,1\n1.5,XZY,000,1,\n',
    PLAIN.replace("\n", ",,\n"),
    "One basis at each time t\n" + PLAIN.replace("count\n", "count\n(ms),-,-,-\n"),
]
REFUSED = {
    "": "header",
    "0.4,XZY,001,2\n": "header",
    HEAD: "no shots",
    "time,basis,count\n0.4,XZY,2\n": "no column 'outcome'",
    "time,t,basis,outcome\n0.4,1,XZY,001\n": "more than one",
    "time,basis,outcome,probability\n0.4,XZY,001,1\n": "'probability'",
    "time,basis,outcome,shots\n0.4,XZY,001,9\n": "head it 'count'",
    "0.4,XZY,111,2\n" + PLAIN: "line 1 is a row of data",
    HEAD + '1,XZY,001,"1,000"\n': "line 2.*thousands",
    HEAD + "0.4,XZ\0Y,001,2\n": "not a text file",
    HEAD + "0,XZY,001,2\n": "time 0",
    HEAD + '500,XZY,001,2\n"1,000",XZY,001,2\n': "line 3.*thousands",
    HEAD + f"1,{'Z' * 17},1,2\n1,{'Z' * 17},{'1' * 15}00,2\n": "line 3.*first 15 digits",
}
BAD_ROWS = {
    "0.4,XZY,1.01E+11,2": "rounded",
    "0.4,XZY,012,2": "outcome",
    "0.4,XZY,0101,2": "outcome",
    "0.4,XZY,01,2": "outcome",
    "0.4,XZY,,2": "outcome",
    "0.4,XIY,001,2": "basis",
    "0.4,XZ,01,2": "basis",
    "0.4,XZY,001,0.25": "whole number",
    "0.4,XZY,001,-1": "whole number",
    "0.4,XZY,001,1e999": "whole number",
    "0.4,XZY,001,1.000": "thousands",
    "0.4,XZY,001,": "columns",
    "0,4,XZY,001,2": "columns",
    '"0,4",XZY,001,2': "comma",
    "-1,XZY,001,2": "time",
    "nan,XZY,001,2": "time",
    ",XZY,001,2": "time",
    "Total,,,4": "summary",
    '0.4,"XZY,001,2': "quote",
}


def read(folder, text, encoding="utf-8"):
    (folder / "counts.csv").write_bytes(text.encode(encoding))
    return Shots.from_file(folder / "counts.csv")


def digests(shots):
    return shots.settings()["sha256"]


def test_the_documented_row_means_what_it_says(tmp_path):
    (measured,) = read(tmp_path, HEAD + "0.4,XZY,001,17\n").measurements
    assert (measured.time, measured.outcomes.tolist(), measured.counts.tolist()) == (0.4, [[0, 0, 1]], [17])
    np.testing.assert_array_equal(measured.rotations, pauli_rotations(["XZY"]))


@pytest.mark.parametrize("text", READABLE)
def test_as_people_write_them(text, tmp_path):
    assert digests(read(tmp_path, text)) == digests(read(tmp_path, PLAIN))


@given(
    st.sampled_from(READABLE),
    st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_as_programs_save_them(tmp_path_factory, text, encoding, newline):
    folder = tmp_path_factory.mktemp("saved")
    assert digests(read(folder, f"Z\u00e4hlung\n{text}".replace("\n", newline), encoding)) == digests(
        read(folder, PLAIN)
    )


@pytest.mark.parametrize(("text", "message"), REFUSED.items())
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    with pytest.raises(qhl.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(("row", "message"), BAD_ROWS.items())
def test_a_bad_row_far_down_is_refused_by_its_line(row, message, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_PIECE", 100)
    good = "0.4,XZY,001,2\n" * 20
    with pytest.raises(qhl.InputError, match=f"counts.csv: line 43\\b.*{message}"):
        read(tmp_path, f"{HEAD}{good}\n{good}{row}\n{good}")


def test_it_does_not_matter_where_a_long_file_is_cut(tmp_path, monkeypatch):
    text = "time,basis,outcome,note\n" + '0.4,XZY,001,"a\nb"\n0.4,ZZZ,110,\n0.5,XZY,100,c\n' * 9
    whole = read(tmp_path, text)
    assert sum(measured.shots for measured in whole.measurements) == 27
    for size in range(30, 70):
        monkeypatch.setattr(inputs, "_PIECE", size)
        assert digests(read(tmp_path, text)) == digests(whole)


def test_pieces_that_are_cut_up_at_once_are_checked_as_well(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_PIECE", 30)
    assert read(tmp_path, PLAIN * 9).measurements[0].shots == 27
    for row, message in (("0.4,XZY,001,2,5", "columns"), ('"0,40000000",XZY,001,2', "comma")):
        with pytest.raises(qhl.InputError, match=f"line 3.*{message}"):
            read(tmp_path, f"{HEAD}0.4,XZY,001,2\n" + f"{row}\n" * 9)


def test_dropped_zeros_are_put_back_with_a_warning(tmp_path):
    with pytest.warns(qhl.AccuracyWarning, match="2 outcomes, the first on line 2"):
        padded = read(tmp_path, PLAIN.replace("001", "1").replace("000", "0"))
    assert digests(padded) == digests(read(tmp_path, PLAIN))


def test_a_column_that_might_be_the_counts_is_pointed_out(tmp_path):
    with pytest.warns(qhl.AccuracyWarning, match="anzahl"):
        read(tmp_path, PLAIN.replace("count", "Anzahl"))


def test_counts_in_groups_of_digits(tmp_path):
    shots = read(tmp_path, HEAD + '1,XZ,00,1 234\n1,XZ,01,"1,000,000"\n')
    assert shots.measurements[0].counts.tolist() == [1234, 10**6]
    for text in (HEAD + '0.5,XZ,00,"1,234"', "time;basis;outcome;count\n0,5;XZ;00;1.234"):
        assert read(tmp_path, text).measurements[0].shots == 1234


def test_limits_and_missing_files_are_named(tmp_path, monkeypatch):
    with pytest.raises(qhl.InputError, match="cannot read"):
        Shots.from_file(tmp_path / "none.csv")
    monkeypatch.setattr(tally, "MOST_ROWS", 2)
    with pytest.raises(qhl.InputError, match="limit of 2 rows"):
        read(tmp_path, PLAIN)


@given(st.integers(2, 130), st.integers(0, 99))
def test_a_written_file_reads_back_the_same(tmp_path_factory, sites, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("written") / "counts.csv"
    bases, bits = rng.choice(list("XYZ"), (3, 4, sites)), rng.integers(2, size=(3, 4, 5, sites))
    shots = Shots.from_arrays([0, 1 / 3, 1.125], bits, bases=bases)
    shots.to_csv(path)
    assert digests(Shots.from_file(path)) == digests(shots)
    with pytest.raises(qhl.InputError, match="force"):
        shots.to_csv(path)
    shots.to_csv(path, force=True)


def test_only_pauli_bases_can_be_written(tmp_path):
    flips_the_sign = [[0, 1], [1, 0]]
    with pytest.raises(qhl.InputError, match="X, Y or Z"):
        Shots.from_arrays(1, [[0, 1]], unitaries=[flips_the_sign, np.eye(2)]).to_csv(tmp_path / "counts.csv")
    assert not list(tmp_path.iterdir())
