"""The three kinds of input at full size: rings at long times, a circuit file, and shots. Each runs as a command."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import qhl_mps as qhl

Rows = Iterator[tuple[str, str, float]]  # what, the measurements, their ratio


def peak_memory_of(command: list[str]) -> int:
    """Run a command to its end, and give its peak memory in bytes. A failed run must not pass for a fast one."""
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                peak = max(peak, watched.memory_info().rss)
                process.wait(timeout=0.2)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{log.read()[-2000:]}\n{' '.join(command)} failed with status {process.returncode}")
    return peak


def qhl_command(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "qhl_mps", *arguments]


def run_command(*arguments: str) -> tuple[float, float, qhl.Result]:
    """Seconds from starting `qhl-mps`, its peak memory in GB, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        path, began = str(Path(folder, "run.nc")), time.perf_counter()
        memory = peak_memory_of(qhl_command(*arguments, "-o", path))
        return time.perf_counter() - began, memory / 1e9, qhl.load(path)


def rings() -> Rows:
    seconds, memory, result = run_command("run", "--preset", "long")
    outcome = f"{len(result.fitted_steps)} fits, {int(result['trusted'][1:].sum())} trusted"
    yield (
        "long preset, minutes",
        f"{memory:.1f} GB; {outcome}; {result['evaluations'].sum():.0f} gradients",
        seconds / 60,
    )


def disordered(sites: int, seed: int = 0) -> qhl.Model:
    x, z, zz = np.random.default_rng(seed).uniform([0.7, -0.5, 0.5], [1.3, 0.5, 1.0], (sites, 3)).T
    diagonal = {f"Z@{site}": z[site] for site in range(sites)} | {f"ZZ@{site}": zz[site] for site in range(sites - 1)}
    return qhl.Model(sites, "open", [{f"X@{site}": x[site] for site in range(sites)}, diagonal], unit_cell=sites)


def as_qasm(model: qhl.Model, tau: float, steps: int, ramp: float = 0.0) -> str:
    """First-order steps. Over the run, the fields along X fall by the share `ramp`."""
    gates = [
        f"r{word.letters.lower()}({2 * tau * coupling * (1 - ramp * step / steps * (term.letters == 'X'))!r}) "
        + ", ".join(f"q[{site}]" for site in word.sites)
        for step in range(steps)
        for term, coupling in model.terms
        for word in model.chain.place(term)
    ]
    return ";\n".join(["OPENQASM 2.0", 'include "qelib1.inc"', f"qreg q[{model.sites}]", *gates, ""])


def learn_file(model: qhl.Model, steps: int, ramp: float = 0.0) -> tuple[float, float, qhl.Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trotter.qasm")
        path.write_text(as_qasm(model, 0.1, steps, ramp))
        return run_command("learn", str(path), "--time", str(steps / 10))


def deep_circuits() -> Rows:
    """Files that no MPS could follow, with no option given."""
    seconds = {}
    cases = [("equal", qhl.ising(100), 50, 0.0)]
    cases += [("different", disordered(sites), steps, 0.5) for sites, steps in ((100, 50), (100, 5), (1000, 5))]
    for kind, model, steps, ramp in cases:
        taken, memory, result = learn_file(model, steps, ramp)
        assert result.settings["learn"]["per_step"] and len(result.fitted_steps) == steps
        is_sound = bool((result["trusted"] & result["faithful"]).all())
        gain = (result["target_loss"] / result["loss"]).values[1:].min()
        outcome = f"{memory:.1f} GB; {len(result.basis)} terms, loss {gain:.0f} times down, all sound: {is_sound}"
        yield f"{model.sites} qubits, {steps} {kind} steps, seconds", outcome, taken
        seconds[model.sites, steps] = taken
    yield "50 against 5 different steps", "", seconds[100, 50] / seconds[100, 5]
    yield "1,000 against 100 qubits", "", seconds[1000, 5] / seconds[100, 5]


def circuit_file(sites: int = 120) -> Rows:
    seconds, memory, result = learn_file(disordered(sites), steps=3)
    gain = (result["target_loss"] / result["loss"]).values[-1]
    outcome = f"{len(result.basis)} terms, {result['evaluations'].sum():.0f} gradients, loss {gain:.0f} times down"
    yield f"a circuit file of {sites} disordered qubits, minutes", f"{memory:.1f} GB; {outcome}", seconds / 60


def _misread(shots: qhl.Shots, generator: np.random.Generator) -> qhl.Shots:
    """About 1% of the zeros and 5% of the ones, differing by qubit."""
    sites, parts = shots.measurements[0].sites, []
    readout = generator.uniform(0.5, 1.5, (sites, 2)) * [0.01, 0.05]
    for part in shots.measurements:
        bits, setting = np.repeat(part.outcomes, part.counts, axis=0), np.repeat(part.setting, part.counts)
        bits ^= generator.random(bits.shape) < readout[np.arange(sites), bits]
        parts.append(replace(part, setting=setting, outcomes=bits, counts=np.ones(len(bits), int)))
    return qhl.Shots(parts)


def _shots_on(sites: int) -> tuple[float, str]:
    """100,000 shots at t = 0.5 and 1, of a device with an uneven readout and couplings 5% off the nominal ones."""
    nominal, generator = disordered(sites), np.random.default_rng(1)
    layers = [{label: value + generator.normal(0, 0.05) for label, value in layer.items()} for layer in nominal.layers]
    device = nominal.model_copy(update={"layers": layers})
    trajectory = qhl.evolve(device, qhl.tilted(0.4), qhl.Fixed(0.1, order=4), steps=10)
    with tempfile.TemporaryDirectory() as folder:
        _misread(trajectory.sample(bases=500, shots=100, at=[5, 10]), generator).to_csv(Path(folder, "counts.csv"))
        tables = {
            "model": nominal.settings(),
            "state": {"theta_y": 0.4},
            "protocol": {"kind": "shots", "file": "counts.csv"},
            "learn": {"terms": [label for layer in layers for label in layer]},
        }
        Path(folder, "run.toml").write_text(tomli_w.dumps(tables))
        seconds, memory, result = run_command("run", str(Path(folder, "run.toml")))
    errors = result["coefficient_error"].values[-1]
    pulls = (result["coefficient"].values[-1] - result.basis.target_coefficients(device)) / errors
    faith = "faithful" if result["faithful"].all() else "NOT FAITHFUL"
    return seconds, (
        f"{memory:.1f} GB; {result['evaluations'][-1]:.0f} gradients, {result['status'].values[-1]}, {faith}; "
        f"{len(errors)} coefficients, median error {np.median(errors):.3f}, "
        f"{(abs(pulls) < 1).mean():.0%} within it of the truth"
    )


def shots() -> Rows:
    seconds = {}
    for sites in (100, 50):
        seconds[sites], outcome = _shots_on(sites)
        yield f"100,000 shots of {sites} disordered sites, minutes", outcome, seconds[sites] / 60
    yield "shots, 100 against 50 sites", "", seconds[100] / seconds[50]


def saving() -> Rows:
    """Steps so cheap that saving could dominate."""
    changes = {"model.sites": 4, "protocol.kind": "fixed", "protocol.tau": 0.01, "protocol.steps": 2000}
    changes |= {"learn.at": [], "learn.support": 2}
    qhl.run(preset="paper", overrides=changes | {"protocol.steps": 2})
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for output in (Path(folder, "run.nc"), None):
            began = time.perf_counter()
            qhl.run(preset="paper", output=output, overrides=changes)
            seconds.append(time.perf_counter() - began)
    yield "2,000 steps, saved / unsaved", f"{seconds[0]:.1f} s / {seconds[1]:.1f} s", seconds[0] / seconds[1]
