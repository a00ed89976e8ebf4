"""How far the learned coefficients stray, how fast the fit degrades, and which terms matter."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.stats
import xarray as xr

from ..common.errors import InputError, quietly, warn
from ..results.result import Result


def usable_steps(result: Result, skip: int, least: int = 1) -> xr.Dataset:
    """The fitted steps after the first `skip` that are both trusted and faithful."""
    fitted = [step for step in result.fitted_steps if step > skip]
    trusted = [step for step in fitted if result["trusted"].values[step]]
    steps = [step for step in trusted if result["faithful"].values[step]]
    if len(steps) < least:
        raise InputError(
            f"this needs at least {least} fitted, trusted and faithful steps after step {skip}; there are {len(steps)}"
        )
    for fault, count in (("untrusted", len(fitted) - len(trusted)), ("unfaithful", len(trusted) - len(steps))):
        if count:
            warn(f"{count} {fault} steps are left out of the analysis")
    return result.dataset.isel(step=steps)


def differences(result: Result, steps: xr.Dataset, circuit: bool = False) -> xr.DataArray:
    """C - C_target on these rows of the result, for its fits or for the circuit's own Hamiltonian."""
    if circuit:
        return steps["circuit_coefficient"] - steps["target_coefficient"]
    return steps["coefficient"] - steps["step_target_coefficient" if is_per_step(result) else "target_coefficient"]


def is_per_step(result: Result) -> bool:
    return bool(result.settings["learn"]["per_step"])


def has_own_hamiltonian(result: Result) -> bool:
    """Whether the circuit's own Hamiltonian stands beside a fit to a state."""
    return not is_per_step(result) and bool(np.isfinite(result["circuit_coefficient"].values[1:]).any())


def deviation(result: Result, skip: int = 0, *, weighted: bool = False, circuit: bool = False) -> xr.DataArray:
    """The mean of |C - C_target| for each term, in the unit of the model's couplings.

    Like the other summaries over time, it leaves out steps that are untrusted or not faithful, with a warning.
    For a result that was fitted `per_step`, C_target is each step's own.

    Args:
        result: From `learn`, `run` or `load`.
        skip: Leave out this many steps at the start.
        weighted: Count each step in proportion to its size, and not once.
        circuit: Take the circuit's own Hamiltonian, and not the fits to the state.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
        >>> bool(qhl.deviation(qhl.learn(trajectory, support=3)).sel(term="ZXZ") > 0.05)
        True
    """
    steps = usable_steps(result, skip)
    distance = abs(differences(result, steps, circuit))
    if np.isnan(distance).all():
        raise InputError("this result lacks the circuit's own Hamiltonian: snapshots, counts and older files have none")
    return (distance.weighted(steps["tau"]).mean("step") if weighted else distance.mean("step")).rename("deviation")


class GrowthRate(NamedTuple):
    gamma: float
    error: float  # the standard error of the slope
    intercept: float
    quantity: str  # "infidelity", or on the infinite chain "loss"


def fit_quality(result: Result) -> str:
    """The variable that measures a fit: the infidelity, where there is one."""
    return "loss" if np.isnan(result["infidelity"].values[0]) else "infidelity"


def growth_rate(result: Result, skip: int = 5) -> GrowthRate:
    """A straight line through the infidelity against time; or through the loss, where there is no infidelity.

    Args:
        result: From `learn`, `run` or `load`.
        skip: Leave out this many steps at the start.

    Returns:
        Its slope `gamma` and the standard `error` of that, both per unit of time, the `intercept` and the `quantity`.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
        >>> qhl.growth_rate(qhl.learn(trajectory, support=2), skip=0).quantity
        'infidelity'
    """
    steps, quantity = usable_steps(result, skip, least=3), fit_quality(result)
    line = scipy.stats.linregress(steps["time"], steps[quantity])
    return GrowthRate(float(line.slope), float(np.nan_to_num(line.stderr)), float(line.intercept), quantity)


def ranking(results: Iterable[Result]) -> xr.Dataset:
    """Terms by falling importance: the `mean` of their deviation over the runs, and its `std` among them.

    `circuit_mean` is that mean for the circuits' own Hamiltonians, and NaN where the results have none.

    Args:
        results: One or more, all with the same terms. Their couplings should be in the same unit.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
        >>> qhl.ranking([qhl.learn(trajectory, support=2)]).sizes["term"]
        9
    """
    results = list(results)
    deviations = [deviation(result) for result in results]
    if not deviations or any(set(other["term"].values) != set(deviations[0]["term"].values) for other in deviations):
        raise InputError("a ranking needs one or more results, all with the same terms")
    runs = xr.concat(deviations, "run", join="outer")
    own = runs * np.nan
    if all(map(has_own_hamiltonian, results)):
        with quietly():  # the same steps are left out as above
            own = xr.concat([deviation(result, circuit=True) for result in results], "run", join="outer")
    columns = {"mean": runs.mean("run"), "std": runs.std("run"), "circuit_mean": own.mean("run", skipna=False)}
    return xr.Dataset(columns).sortby(-runs.mean("run"))


def top_terms(results: Iterable[Result], count: int) -> list[str]:
    """The labels of the `count` most important terms, for `terms` in a basis or a run file.

    The target's own terms are always among them, since a basis must express it.

    Args:
        results: As for `ranking`.
        count: How many labels to give.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
        >>> sorted(qhl.top_terms([qhl.learn(trajectory, support=2)], 3))
        ['X', 'Z', 'ZZ']
    """
    runs = list(results)
    ranked = ranking(runs)["term"].values.tolist()
    needed = {label for run in runs for label in run["term"].values[run["target_coefficient"].values != 0]}
    if not len(needed) <= count <= len(ranked):
        raise InputError(f"count must lie between the target's {len(needed)} terms and the basis's {len(ranked)}")
    chosen = needed | set([label for label in ranked if label not in needed][: count - len(needed)])
    return [label for label in ranked if label in chosen]


def fitted_row(result: Result, step: int | None) -> xr.Dataset:
    """By default the last fitted step."""
    if not result.fitted_steps or (step is not None and step not in result.fitted_steps):
        raise InputError("no step was fitted" if step is None else f"step {step} was not fitted")
    return result.dataset.isel(step=result.fitted_steps[-1] if step is None else step)


def identifiability(result: Result, step: int | None = None) -> xr.Dataset:
    """Which coefficients the evidence pins down.

    Args:
        result: From `learn`, `run` or `load`.
        step: By default the last fitted one.

    Returns:
        By term: the `coefficient`, and the `circuit_coefficient` beside it; its `sensitivity`, the curvature of the
        loss along it once all others have adjusted, in units of time squared; whether it is `pinned`; and its
        `uncertainty`, which is the shift that would double the loss or, for shots, one standard error.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
        >>> bool(qhl.identifiability(qhl.learn(trajectory, support=2))["pinned"].all())
        True
    """
    row = fitted_row(result, step)
    return row[["coefficient", "circuit_coefficient", "sensitivity"]].assign(
        pinned=row["pinned"] & row["faithful"],
        uncertainty=row["coefficient_error"].fillna(np.sqrt(2 * row["loss"] / row["sensitivity"])),
    )
