"""Rules that choose each step from measurements on trial steps."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..common import limits
from ..common.errors import InputError
from ..common.options import AnyCase, Duration, Number, Positive, Tolerance, round_off
from ..operators.model import Model
from .rule import BuiltinRule, Probe, TrotterRule


class BoundedSteps(BuiltinRule):
    looks_at_the_state: ClassVar[bool] = True
    energy_powers: ClassVar[dict[str, int]] = {"tau_min": -1, "tau_max": -1}
    tau_min: Duration = 0.01
    tau_max: Duration = 0.5

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.tau_min > self.tau_max:
            raise InputError(f"protocol.tau_min = {self.tau_min} is larger than protocol.tau_max = {self.tau_max}")
        return self

    def typical_tau(self) -> float:
        return max(0.32 * self.tau_max, self.tau_min)


class AdaTrotter(BoundedSteps, TrotterRule):
    """The largest step that keeps the energy and variance densities within tolerance of their initial values.

    If no step does, it takes `tau_min` and multiplies each violated tolerance by `relax` from then on. Times and
    energies are in the model's units. The defaults suit couplings of about 1, and are scaled for a model whose
    couplings are over four times larger or smaller than those of `ising`.

    Args:
        energy_tol: For the energy per site. `inf` switches it off.
        variance_tol: For the variance of the energy per site, an energy squared.
        search: "scan" works down from `tau_max` by `resolution`; "bisection" is cheaper.
        tau_min: The shortest step.
        tau_max: The longest step.
        resolution: How finely the step is chosen.
        relax: The factor by which a tolerance that cannot be met is widened.
        order: Of the Trotter formula: 1, 2 or 4.

    Examples:
        >>> qhl.evolve(qhl.ising(6), qhl.tilted(1.047), qhl.AdaTrotter(energy_tol=0.02), steps=1).taus
        array([0.09])
    """

    kind: ClassVar[str] = "ada"
    positional: ClassVar[tuple[str, ...]] = ("energy_tol", "variance_tol")
    energy_powers: ClassVar[dict[str, int]] = BoundedSteps.energy_powers | {
        "resolution": -1,
        "energy_tol": 1,
        "variance_tol": 2,
    }
    energy_tol: Tolerance = 0.02
    variance_tol: Tolerance = 0.01
    search: Annotated[Literal["scan", "bisection"], AnyCase] = "scan"
    resolution: Positive = 0.01
    relax: Annotated[Number, Field(ge=1)] = 1.3

    if TYPE_CHECKING:

        def __init__(
            self,
            energy_tol: float = 0.02,
            variance_tol: float = 0.01,
            *,
            search: str = "scan",
            tau_min: float = 0.01,
            tau_max: float = 0.5,
            resolution: float = 0.01,
            relax: float = 1.3,
            order: int = 2,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_scan(self) -> Self:
        if self.search == "scan":
            trials = (self.tau_max - self.tau_min) / self.resolution
            limits.require_at_most("protocol.resolution", round(trials), limits.TRIAL_STEPS, " trials per step")
        return self

    def initial_memory(self) -> dict[str, float]:
        return {"energy_tol": self.energy_tol, "variance_tol": self.variance_tol, "relaxations": 0}

    def choose(self, probe: Probe) -> float:
        tau = self._scan(probe) if self.search == "scan" else self._bisect(probe)
        if tau is not None:
            return tau
        trial = probe.trial(self.tau_min)
        for moment in ("energy", "variance"):
            if not _within(probe, trial, moment):
                probe.memory[f"{moment}_tol"] *= self.relax
        probe.memory["relaxations"] += 1
        return self.tau_min

    def _scan(self, probe: Probe) -> float | None:
        count = math.ceil((self.tau_max - self.tau_min) / self.resolution - 1e-9)
        candidates = [*(round_off(self.tau_max - k * self.resolution) for k in range(count)), self.tau_min]
        return next((tau for tau in candidates if _passes(probe, tau)), None)

    def _bisect(self, probe: Probe) -> float | None:
        if _passes(probe, self.tau_max):
            return self.tau_max
        good, bad = self.tau_min, self.tau_max
        while bad - good > max(self.resolution, 1e-15 * bad):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if _passes(probe, middle) else (good, middle)
        return good if good > self.tau_min or _passes(probe, good) else None


def _within(probe: Probe, trial: object, moment: str) -> bool:
    change = getattr(trial, f"{moment}_density") - getattr(probe.initial, f"{moment}_density")
    return abs(change) < probe.memory[f"{moment}_tol"]


def _passes(probe: Probe, tau: float) -> bool:
    trial = probe.trial(tau)
    return _within(probe, trial, "energy") and _within(probe, trial, "variance")


class Trotter24(BoundedSteps):
    """Second-order steps whose distance from the fourth-order step, sqrt(1 - F), stays below `tolerance`.

    This is the fidelity rule of Ikeda, Kono and Fujii, arXiv:2307.05406. After every trial, accepted or not, the
    next one is safety * tau * (tolerance / distance)^(1/3). With `per_site` the distance is sqrt(-ln F / sites).

    Args:
        tolerance: The largest distance.
        safety: Below 1, so that the next trial is likely to pass.
        per_site: Needed on the infinite chain.
        tau_min: The shortest step, in the model's unit of time. Its default is scaled as for `AdaTrotter`.
        tau_max: The longest step, and the first trial.

    Examples:
        >>> qhl.evolve(qhl.ising(6), qhl.tilted(1.047), qhl.Trotter24(0.01), steps=2).taus.size
        2
    """

    kind: ClassVar[str] = "trotter24"
    positional: ClassVar[tuple[str, ...]] = ("tolerance",)
    tolerance: Annotated[Number, Field(ge=1e-6, lt=1)] = 0.01
    safety: Annotated[Positive, Field(le=0.99)] = 0.95
    per_site: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            tolerance: float = 0.01,
            *,
            safety: float = 0.95,
            per_site: bool = False,
            tau_min: float = 0.01,
            tau_max: float = 0.5,
        ) -> None: ...

    def bound_to(self, model: Model) -> Self:
        if model.sites == "inf" and not self.per_site:
            raise InputError("protocol.per_site must be true on the infinite chain, where every fidelity is zero")
        return self

    def initial_memory(self) -> dict[str, float]:
        return {"next_tau": self.tau_max, "relaxations": 0}

    def choose(self, probe: Probe) -> float:
        while True:
            tau = probe.memory["next_tau"]
            loss = probe.trial(tau, 2).loss_to(probe.trial(tau, 4))
            distance = math.sqrt(loss if self.per_site else -math.expm1(-loss * probe.model.chain.length))
            proposal = self.safety * tau * (self.tolerance / distance) ** (1 / 3) if distance else math.inf
            probe.memory["next_tau"] = min(max(proposal, self.tau_min), self.tau_max)
            if distance < self.tolerance:
                return tau
            if tau <= self.tau_min:
                probe.memory["relaxations"] += 1
                return tau
