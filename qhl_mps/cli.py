"""The `qhl-mps` command. Heavy imports wait inside the commands, so that --help answers at once."""

import atexit
import gc
import importlib.metadata
import os
import signal
import sys
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common.errors import AccuracyWarning, ComputationError, InputError
from .study.documents import PRESETS, Document, parse_overrides, preset_text, read_document

if TYPE_CHECKING:
    from .learning.problem import Problem

_SECONDS_TO_STOP = 5
_OBJECTS_BEFORE_COLLECTING = 20_000  # at Python's 700, looking for garbage takes a tenth of a short command
_if_stopped: list[str] = []  # what to say of the work so far, once a command has begun to save it

app = typer.Typer(
    help="Learn the effective Hamiltonian that a Trotter circuit really simulates.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[Path | None, typer.Argument(help="A TOML run file.", show_default=False)]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help=f"One of: {', '.join(PRESETS)}.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting.")]
Force = Annotated[bool, typer.Option("--force", help="Replace existing output.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue or extend the output, if there is one.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check the input, and estimate time and memory.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.nc", help="By default NAME.nc.")]
Source = Annotated[Path, typer.Argument(help="A result, a forecast, a saved validation, or the folder of a sweep.")]
CircuitFile = Annotated[Path, typer.Argument(metavar="FILE", help="OpenQASM 2 or 3, QPY, or pytket's JSON.")]
Time = Annotated[float, typer.Option(metavar="T", help="The time that the whole circuit stands for.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="Cut it into this many steps.")]
ModelFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The target: OpenFermion text, or a .toml file with [model].")
]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")]


def _with_overrides(document: Document, assignments: list[str] | None) -> Document:
    from .study.runfile import override

    return override(document, parse_overrides(assignments or []))


def _require_free(output: Path | None, source: Path, force: bool) -> None:
    from .common.storage import refuse_existing, require_writable

    if output is None:
        return
    require_writable(output)
    if output.resolve() == source.resolve():
        raise InputError(f"the output would replace {source}, from which it is made; choose another")
    if not force:
        refuse_existing(output, "pass --force to replace it")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qhl-mps {importlib.metadata.version('qhl_mps')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def _solve(problem: "Problem", output: Path, resume: bool, force: bool, dry_run: bool) -> None:
    from .study.resources import estimate, require_memory

    if dry_run:
        print(estimate(problem))
        require_memory(problem)
        return
    from .study.runner import execute, progress_report

    _if_stopped.append("every finished step and fit is saved; go on with --resume")
    with progress_report(problem, bar=True, log=True) as progress:
        result = execute(problem, output, resume=resume, force=force, progress=progress)
    print(f"{result}\n\nsaved to {output}")


@app.command()
def run(
    file: File = None,
    preset: Preset = None,
    output: Output = None,
    assignments: Sets = None,
    resume: Resume = False,
    force: Force = False,
    dry_run: DryRun = False,
) -> None:
    """Learn H_eff as a run file or a preset says."""
    document = _with_overrides(read_document(file, preset), assignments)
    from .study.runfile import build

    _solve(build(document), output or Path(f"{file.stem if file else preset}.nc"), resume, force, dry_run)


@app.command()
def learn(
    file: CircuitFile,
    output: Output = None,
    time: Time = 1.0,
    steps: Steps = None,
    model: ModelFile = None,
    assignments: Sets = None,
    resume: Resume = False,
    force: Force = False,
    dry_run: DryRun = False,
) -> None:
    """Learn H_eff from a circuit file alone.

    The state, the target and the steps are read from its gates, and printed. --set takes the keys of state, learn
    and backend.
    """
    overrides = parse_overrides(assignments or [])
    from .study.learn_circuit import pose_from_command

    problem, found = pose_from_command(file, time, steps, model, overrides)
    print("\n".join(found), end="\n\n", flush=True)
    _solve(problem, output or Path(f"{file.stem}.nc"), resume, force, dry_run)


@app.command()
def forecast(
    file: CircuitFile,
    time: Time = 1.0,
    steps: Steps = None,
    model: ModelFile = None,
    infidelity: Annotated[float | None, typer.Option(metavar="X", help="Find the fewest steps that reach it.")] = None,
    gate_error: Annotated[
        float | None, typer.Option(metavar="P", help="Find the best steps, at this error of a two-qubit gate.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="For growing the patches; by default 60.")] = None,
    assignments: Sets = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.nc", help="Save the forecast.")] = None,
    force: Force = False,
) -> None:
    """Forecast how wrong a circuit's final state is, and how many steps it needs.

    --set takes the keys of state. `plot` draws the output.
    """
    overrides = parse_overrides(assignments or [])
    from .study.forecast import answers, forecast_from_command
    from .study.forecast_result import require_goals

    require_goals(infidelity, gate_error)
    _require_free(output, file, force)
    outlook = forecast_from_command(file, time, steps, model, overrides, seconds)
    print(outlook, flush=True)
    if output is not None:
        outlook.save(output, force=force)
        print(f"\nsaved to {output}", flush=True)
    for answer in answers(outlook, infidelity, gate_error):
        print(f"\n{answer}", flush=True)


@app.command()
def improve(
    file: CircuitFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.qasm", help="Or .qpy. By default NAME-improved.qasm.")
    ] = None,
    time: Time = 1.0,
    steps: Steps = None,
    model: ModelFile = None,
    infidelity: Annotated[float | None, typer.Option(metavar="X", help="Find the fewest gates that reach it.")] = None,
    assignments: Sets = None,
    force: Force = False,
) -> None:
    """Write a circuit with a smaller error, from no more two-qubit gates.

    --set takes the keys of state.
    """
    overrides = parse_overrides(assignments or [])
    from .formats.writing import require_circuit_suffix
    from .study.improve import improve_from_command

    output = output or Path(f"{file.stem}-improved.qasm")
    require_circuit_suffix(output)
    _require_free(output, file, force)
    better = improve_from_command(file, time, steps, model, overrides, infidelity)
    print(better, flush=True)
    better.save(output, force=force)
    print(f"\nsaved to {output}")


@app.command()
def init(name: Annotated[str, typer.Argument(help=f"One of: {', '.join(PRESETS)}.")] = "quickstart") -> None:
    """Print a preset as a commented run file."""
    print(preset_text(name), end="")


@app.command()
def check(file: File = None, preset: Preset = None, assignments: Sets = None) -> None:
    """Compare MPS with exact. Exits 1 if they disagree."""
    document = _with_overrides(read_document(file, preset), ["backend.kind=mps"])
    from .study.crosscheck import HEADER, cross_check
    from .study.runfile import build

    differences = cross_check(build(_with_overrides(document, assignments)))
    print(HEADER, flush=True)
    failed = 0
    for difference in differences:
        print(difference, flush=True)
        failed += not difference.agrees
    print(f"the backends DISAGREE on {failed} of these" if failed else "the backends agree")
    raise typer.Exit(1 if failed else 0)


@app.command()
def validate(
    path: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result file.")],
    assignments: Sets = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.nc", help="Save the losses.")] = None,
    force: Force = False,
) -> None:
    """Try a stored H_eff on another chain, state or backend.

    --set takes model.sites, model.boundary, the keys of state and backend, and learn.at. `plot` draws the output.
    """
    from .common.storage import write_atomically
    from .results import validations
    from .results.result import load
    from .study.validation import validate_with

    _require_free(output, path, force)
    checked = validate_with(load(path), parse_overrides(assignments or []))
    print(validations.describe(checked))
    if output is not None:
        write_atomically(output, validations.encode(checked))
        print(f"\nsaved to {output}")


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML run file with a [sweep] table.")],
    output: Folder,
    assignments: Sets = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local workers; by default one for each core.")] = None,
    serial: Annotated[bool, typer.Option("--serial", help="Run in this process, without Dask.")] = False,
    force: Force = False,
) -> None:
    """Run a grid or list of variations. Finished points are skipped."""
    document = _with_overrides(read_document(file, None), assignments)
    from .study.sweeps.sweep import run_sweep

    _if_stopped.append("every finished point is saved; sweep again for the others")
    if failures := run_sweep(
        document, output, typer.echo, scheduler=scheduler, workers=workers, serial=serial, force=force
    ):
        raise ComputationError(f"{failures} of the points failed; the others are saved, and a second run retries these")


@app.command()
def show(path: Source) -> None:
    """Print a summary. It also works on a run that is going on."""
    from .results import validations
    from .study.loading import load
    from .study.sweeps.folder import describe

    if path.is_dir():
        print(describe(path))
    else:
        checked = validations.read_if_validation(path)
        print(load(path) if checked is None else validations.describe(checked))


@app.command()
def plot(
    path: Source,
    output: Folder,
    file_type: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    force: Force = False,
) -> None:
    """Draw the figures of a result, a forecast, a validation or a sweep."""
    from .common.storage import if_the_disk_fills
    from .plots.report import save_figures
    from .results.validations import read_if_validation
    from .study.loading import load
    from .study.sweeps.folder import label_of, read_points

    runs: Any
    if path.is_dir():
        runs = {label_of(values): run for values, run in read_points(path)}
    else:
        runs = read_if_validation(path) or load(path)
    with if_the_disk_fills("plot again with --force"):
        for written in save_figures(runs, output, file_type, force):
            print(written)


class _Signalled(BaseException):
    pass


def _say_stopped() -> None:
    print("stopped", *_if_stopped, sep="; ", file=sys.stderr, flush=True)


def _exit_at_once(number: int) -> None:
    _say_stopped()
    os._exit(128 + number)


def _stop(number: int, frame: Any) -> None:
    # An exception raised inside a library's callback can be swallowed. All that is finished is on disk already.
    backstop = threading.Timer(_SECONDS_TO_STOP, _exit_at_once, [number])
    backstop.daemon = True
    backstop.start()
    raise _Signalled(number)


def _show_warning(message: Any, category: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _in_words(error: Exception) -> str:
    """With any advice that was added on the way up, and without the system's number for the error."""
    text = str(error) or "out of memory"
    if isinstance(error, OSError):
        text = text.removeprefix(f"[Errno {error.errno}] ")
    return "; ".join([text, *getattr(error, "__notes__", [])])


def main() -> None:
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    atexit.register(gc.freeze)  # or Python would spend half a second on collecting garbage as it exits
    _if_stopped.clear()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    warnings.showwarning = _show_warning
    warnings.simplefilter("once", AccuracyWarning)
    try:
        app(prog_name="qhl-mps")
    except (InputError, ComputationError, OSError, MemoryError) as error:
        print(f"error: {_in_words(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except _Signalled as stop:
        _say_stopped()
        sys.exit(128 + stop.args[0])
