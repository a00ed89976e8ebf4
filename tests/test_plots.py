import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import DATA

import qhl_mps as qhl


@pytest.fixture
def result():
    yield qhl.load(DATA / "result-v1.nc")
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_ydata() for line in ax.get_lines()}


def test_functions_draw_the_data_on_the_axis_given(result):
    _, (first, second, third) = plt.subplots(3)
    assert qhl.plots.magnetization(result, first, axis="x") is first
    np.testing.assert_array_equal(curves(first)["learned"], result["learned_magnetization"].sel(axis="x"))
    np.testing.assert_array_equal(
        curves(qhl.plots.infidelity({"run": result}, second))["run"], result["infidelity"][1:]
    )
    traces = curves(qhl.plots.coefficient_traces(result, third, terms=["ZX"]))
    np.testing.assert_array_equal(traces["$C_{XZ}$"], result["coefficient"].sel(term="XZ"))


def test_violins_mark_the_bch_terms(result):
    labels = qhl.plots.violins(result, skip=0).get_xticklabels()
    assert {text.get_text() for text in labels if text.get_color() != "k"} == {"X", "Z", "ZZ", "YY", "XZ"}


@pytest.mark.parametrize(
    "name", ["magnetization", "infidelity", "coefficient_traces", "coefficient_trajectory", "step_sizes"]
)
def test_untrusted_steps_are_marked(name, result):
    assert "untrusted" not in curves(getattr(qhl.plots, name)(result))
    result.dataset["trusted"][-2:] = False
    assert len(curves(getattr(qhl.plots, name)(result))["untrusted"]) == 2


def test_users_text_is_not_typeset(result):
    ax = qhl.plots.infidelity({r"$\nonsense{$": result, "_hidden": result})
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2


def test_plot_writes_every_figure_and_replaces_none_unasked(command, in_tmp):
    status, output, _ = command("plot", DATA / "result-v1.nc", "-o", "figures")
    assert status == 0
    assert len(output.splitlines()) == len(list((in_tmp / "figures").glob("*.png"))) == 11
    assert command("plot", DATA / "result-v1.nc", "-o", "figures")[0] == 2


@pytest.mark.slow
def test_a_checkpoint_can_be_plotted(command, in_tmp):
    assert command("plot", DATA / "checkpoint-v1.nc", "-o", "figures", "--format", "svg")[0] == 0
    assert (in_tmp / "figures" / "magnetization.svg").stat().st_size > 5000
