"""Every figure that a result or a sweep allows, as files."""

import functools
import io
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from ..analysis.statistics import is_per_step
from ..common.errors import InputError, warn
from ..common.storage import make_folder, refuse_existing, require_writable, write_atomically
from ..operators.folding import is_lattice
from ..protocols.run_file_keys import stored_rule
from ..results.result import Result
from ..study.forecast_result import Forecast
from . import coefficients, comparisons, dynamics, evidence, graph, outlook
from .style import STYLE, Runs, legend_above, literal

Draw = Callable[..., Any]  # takes the keyword `ax`

_FILE_TYPES = ("png", "pdf", "svg")
_SIZES = {"trajectory": (4.6, 4.2), "forecast": outlook.SIZE}  # in inches, where not the style's
_MOST_CURVES = 8
_NOT_OF_SHOTS = ("steps", "energy", "variance", "density_matrix_distance", "trajectory", "violins")


def _of_any(runs: Runs) -> dict[str, Draw]:
    return {
        "infidelity": functools.partial(dynamics.infidelity, runs),
        "density_matrix_distance": functools.partial(dynamics.density_matrix_distance, runs),
        "trajectory": functools.partial(coefficients.coefficient_trajectory, runs),
    }


def _of_steps(result: Result) -> dict[str, Draw]:
    """For a result that was fitted step by step, which need not have followed any state."""
    figures: dict[str, Draw] = {
        "step_hamiltonians": coefficients.step_hamiltonians,
        "traces": coefficients.coefficient_traces,
        "deviations": evidence.deviations_along_chain,
        "infidelity": dynamics.infidelity,
        "steps": dynamics.step_sizes,
    }
    return {name: functools.partial(draw, result) for name, draw in figures.items()}


def _of_result(result: Result) -> dict[str, Draw]:
    figures = _of_steps(result) if is_per_step(result) and result.fitted_steps else _of_states(result)
    if result.fitted_steps and is_lattice(result.model):
        figures.pop("deviations", None)  # along a chain
        figures["graph"] = functools.partial(graph.errors_on_graph, result)
    return figures


def _of_states(result: Result) -> dict[str, Draw]:
    figures: dict[str, Draw] = {
        "magnetization": functools.partial(dynamics.magnetization, result),
        "steps": functools.partial(dynamics.step_sizes, result),
        "energy": functools.partial(dynamics.conserved_quantity, result, quantity="energy"),
        "variance": functools.partial(dynamics.conserved_quantity, result, quantity="variance"),
    }
    if not result.fitted_steps:
        return figures
    skip = 10 if result.fitted_steps[-1] >= 15 else 0
    figures |= _of_any(result) | {
        "traces": functools.partial(coefficients.coefficient_traces, result),
        "violins": functools.partial(coefficients.violins, result, skip=skip),
        "ranking": functools.partial(coefficients.ranking, [result]),
        "identifiability": functools.partial(coefficients.identifiability, result),
    }
    if result.basis.unit_cell > 1 or not stored_rule(result.settings).input_kind.is_made_from_the_model:
        figures["deviations"] = functools.partial(evidence.deviations_along_chain, result)
    if result.dataset.sizes["observable"]:
        figures["observables"] = functools.partial(evidence.measured_against_predicted, result)
        return {name: draw for name, draw in figures.items() if name not in _NOT_OF_SHOTS}
    return figures


def _of_sweep(runs: Mapping[str, Result]) -> dict[str, Draw]:
    results = list(runs.values())
    if len(runs) > _MOST_CURVES:
        warn(f"the figures against time show the first {_MOST_CURVES} of the {len(runs)} points")
    figures: dict[str, Draw] = _of_any(dict(list(runs.items())[:_MOST_CURVES])) | {
        "ranking": functools.partial(coefficients.ranking, results)
    }
    keys = sorted({f"{section}.{key}" for run in results for section, table in run.settings.items() for key in table})
    keys = [key for key in keys if key not in ("learn.terms", "learn.support", "learn.gaps")] + [comparisons.BASIS_SIZE]
    table = {key: [comparisons.setting_of(run, key) for run in results] for key in keys}
    varied = {key: values for key, values in table.items() if len(set(map(str, values))) > 1}
    for key, values in varied.items():
        if not all(isinstance(value, int | float) for value in values):
            continue
        # Only runs that agree in everything else belong on one curve.
        curves = defaultdict(list)
        for position, run in enumerate(results):
            curves[
                ", ".join(f"{k.rpartition('.')[2]} = {v[position]!s:.20}" for k, v in varied.items() if k != key)
            ].append(run)
        if all(len(curve) == 1 for curve in curves.values()):  # the settings move together
            curves = defaultdict(list, {"": results})
        name = key.rpartition(".")[2].lower()
        figures[f"deviation_against_{name}"] = functools.partial(_draw_deviation, curves, key)
        figures[f"gamma_against_{name}"] = functools.partial(_draw_gammas, curves, key)
    return figures


def _draw_deviation(curves: Mapping[str, list[Result]], key: str, ax: Any) -> None:
    name, runs = max(curves.items(), key=lambda curve: len(curve[1]))
    comparisons.deviation_against(runs, key, ax)
    ax.set_xlabel(ax.get_xlabel() + (f" ({literal(name)})" if name else ""))


def _draw_gammas(curves: Mapping[str, list[Result]], key: str, ax: Any) -> None:
    for name, runs in list(curves.items())[:_MOST_CURVES]:
        comparisons.gamma_against(runs, key, ax, label=name or None)
    legend_above(ax, columns=2)


def save_figures(runs: Runs | Forecast | xr.Dataset, folder: Path, file_type: str, force: bool) -> list[Path]:
    """A figure for which the data do not suffice is left out, with a warning."""
    if file_type.lower() not in _FILE_TYPES:
        raise InputError(f"--format must be one of {', '.join(_FILE_TYPES)}, not {file_type!r}")
    figures: dict[str, Draw]
    if isinstance(runs, xr.Dataset):
        figures = {"validation": functools.partial(evidence.validation, runs)}
    elif isinstance(runs, Forecast):
        figures = {"forecast": functools.partial(outlook.forecast, runs)}
    else:
        figures = _of_result(runs) if isinstance(runs, Result) else _of_sweep(runs)
    paths = {name: folder / f"{name}.{file_type.lower()}" for name in figures}
    make_folder(folder)
    for path in paths.values():
        require_writable(path)
        if not force:
            refuse_existing(path, "pass --force to replace it")
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        for name, draw in figures.items():
            figure = Figure(figsize=_SIZES.get(name))
            try:
                ax = figure.add_subplot(projection="3d" if name == "trajectory" else None)
                draw(ax=ax)
            except InputError as error:
                warn(f"no figure '{name}': {error}")
                del paths[name]
                continue
            if any(len(text) > 22 for text in ax.get_legend_handles_labels()[1]) and isinstance(runs, dict):
                legend_above(ax, columns=1 + (len(runs) > 3))
                figure.set_size_inches(6.4, 4.6)
            content = io.BytesIO()
            figure.savefig(content, format=file_type.lower())
            write_atomically(paths[name], content.getvalue())
    return list(paths.values())
