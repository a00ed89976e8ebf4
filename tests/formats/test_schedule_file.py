import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl

TAUS = (0.2, 0.35, 1.5)
READABLE = [
    "0.2\n0.35\n1.5",
    "0.2, 0.35, 1.5\n",
    "0.2,0.35,1.5\n",
    "[0.2 0.35 1.5]",
    "0,2;0,35;1,5",
    "0,2\n0,35\n1,5\n",
    '"Tau"\n"0,2"\n"0,35"\n"1,5"\n',
    "Steps of run 7\n\ntau\n0.2\n\n3.5E-1 # halved\n1.5\n,,\n",
    "step,time,TAU (1/J)\n1,0.2,0.2\n2,0.55,0.35\n3,2.05,1.5\n",
    ",tau\n0,0.2\n1,0.35\n2,1.5\n",
    "sep=;\nMy schedule;;\nstep;tau;note\n1;0,2;\n2;0,35;slow\n3;1,5;\n",
    "step\tstep size\n1\t0.2\n2\t0.35\n3\t1.5\n",
    "step  dt\n1  0.2\n2  0.35\n3  1.5\n",
    "# step tau\n1 0.2\n2 0.35\n3 1.5\n",
    'step,tau,note\n-,[1/J],-\n1,0.2,"two\nlines"\n2,0.35,\n3,1.5,\n',
    "Values of tau\n0.2\n0.35\n1.5\n",
    "step\n0.2\n0.35\n1.5\n",
    "Time steps\n0.2\n0.35\n1.5\n",
    "# steps for a total time of 2.05\n0.2\n0.35\n1.5\n",
    'note,tau\n"run #1",0.2\nb,0.35\nnote,tau\nc,1.5\n',
    "| step | tau |\n|---|---|\n| 1 | 0.2 |\n| 2 | 0.35 |\n| 3 | 1.5 |\n",
]
AMBIGUOUS = {
    "1,5\n2,5\n": "decimal comma",
    "1 0.2\n2 0.3\n": "line 1",
    "1,0.2\n2,0.3\n": "line 1",
    "time\n0.2\n0.4\n": "times",
    "tau\n0.2\nO.3\n0.4\n": "line 3",
    "O.2\n0.3\n": "line 1",
    "nan\n0.3\n": "line 1",
    "0.2\n0,3\n": "line 2",
    "0.2\n-0.3\n": "positive",
    "step,tau\n1,0,2\n": "line 2",
    "step,tau\n1,0.2\n2,\n": "line 3",
    "step,tau\n1,0.2\nTotal,0.2\n": "summary",
    "tau,dt\n0.1,0.2\n": "more than one",
    "tau\nn/a\n0.3\n": "line 2",
    'tau\n""\n0.3\n': "line 2",
    "tau\n#DIV/0!\n0.3\n": "line 2",
    "about 0.2\n0.3\n": "line 1",
    "# time\n0.2\n0.4\n": "times",
    'tau,note\n0.2,"open\n0.3,\n': "quote",
    "tau\n": "no steps",
    "0.2\n0\n": "line 2.*positive",
    "step\n1\n2\n3\n4\n": "numbers of the steps",
    "Step no.\n10\n20\n": "numbers of the steps",
    "# index\n1.0\n2.0\n": "numbers of the steps",
    "Schritt\n1, 2, 3\n": "numbers of the steps",
    "Elapsed time\n0.2\n0.4\n": "times",
    "t_n\n0.2\n0.4\n": "times",
    "time\n(ms)\n0.2\n0.4\n": "times",
    "0,1\n1,2\n2,2\n": "decimal comma",
    "step tau note\n1 0.2 a\n0.3 7\n": "line 3",
}


def read(folder, content):
    (folder / "steps.csv").write_bytes(content)
    return qhl.Schedule.from_file(folder / "steps.csv").taus


@pytest.mark.parametrize("text", READABLE)
def test_as_people_write_them(text, tmp_path):
    assert read(tmp_path, text.encode()) == TAUS


@given(
    st.sampled_from(READABLE),
    st.sampled_from(["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_as_programs_save_them(tmp_path_factory, text, encoding, newline):
    content = f"# Schrittwei\u00dfe\n{text}".replace("\n", newline).encode(encoding)
    assert read(tmp_path_factory.mktemp("saved"), content) == TAUS


@pytest.mark.parametrize(("text", "message"), AMBIGUOUS.items())
def test_what_is_ambiguous_is_refused(text, message, tmp_path):
    with pytest.raises(qhl.InputError, match=message):
        read(tmp_path, text.encode())


@pytest.mark.parametrize("heading", ["", "tau\n", "# my first four steps\n"])
def test_whole_steps_are_read_where_nothing_casts_doubt(heading, tmp_path):
    assert read(tmp_path, f"{heading}1\n2\n3\n4\n".encode()) == (1, 2, 3, 4)


def test_npy_files_are_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "steps.npy", TAUS)
    assert qhl.Schedule.from_file(tmp_path / "steps.npy").taus == TAUS
    np.save(tmp_path / "table.npy", [[1, 0.2], [2, 0.3]])
    with pytest.raises(qhl.InputError, match="one row"):
        qhl.Schedule.from_file(tmp_path / "table.npy")
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    with pytest.raises(qhl.InputError, match="file of numbers"):
        qhl.Schedule.from_file(tmp_path / "objects.npy")
