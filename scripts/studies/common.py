"""What the studies share: their folder, their tables and their figures."""

import argparse
import itertools
import time
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import qhl_mps as qhl

TILTED = qhl.tilted(np.pi / 3)


def start(parser: argparse.ArgumentParser, name: str) -> argparse.Namespace:
    """Parse the arguments and make the output folder. The studies report accuracy in their own tables."""
    parser.add_argument("-o", "--output", type=Path, help=f"folder for runs and figures; by default output/{name}")
    arguments = parser.parse_args()
    arguments.output = arguments.output or Path("output", name.format(**vars(arguments)))
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", qhl.AccuracyWarning)
    plt.switch_backend("Agg")
    plt.rcParams.update(qhl.plots.STYLE)
    return arguments


def saved_run(path: Path, preset: str, overrides: dict[str, Any]) -> qhl.Result:
    """Run, or resume, or just load."""
    began = time.perf_counter()
    result = qhl.run(preset=preset, output=path, overrides=overrides, resume=True)
    print(f"{path.stem}: {time.perf_counter() - began:.0f} s", flush=True)
    return result


def last_fit(result: qhl.Result) -> Any:
    return result.dataset.isel(step=result.fitted_steps[-1])


def distance(dataset: Any, variable: str = "coefficient") -> Any:
    """The Euclidean distance of the bulk coefficients from the target's."""
    return np.sqrt(((dataset[variable] - dataset["target_coefficient"]) ** 2).sum("term", skipna=False))


def own_distance(dataset: Any) -> Any:
    """The same for the circuit's own Hamiltonian, which no state and no penalty has shaped."""
    return distance(dataset, "circuit_coefficient")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print()
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def panels(columns: int, rows: int = 1, **options: Any) -> tuple[Figure, list[Any]]:
    figure, axes = plt.subplots(rows, columns, figsize=(4.1 * columns, 3.2 * rows), squeeze=False, **options)
    return figure, list(axes.ravel())


def save(figure: Figure, path: Path) -> None:
    if len(figure.axes) > 1:
        for letter, ax in zip("abcdefgh", figure.axes, strict=False):
            ax.annotate(f"({letter})", (0, 1), (-42, 8), xycoords="axes fraction", textcoords="offset points")
    figure.savefig(path, dpi=130)
    plt.close(figure)
    print(f"wrote {path}")
