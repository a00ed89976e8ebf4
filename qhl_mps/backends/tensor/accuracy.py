"""The limits within which an MPS is evolved, and how they change for each kind of work."""

from typing import Any, NamedTuple

import numpy as np

LEAST_MIXED_CUTOFF = 1e-11  # an amplitude of 3e-6, against a rounding of 1e-7


class Accuracy(NamedTuple):
    max_bond: int
    cutoff: float  # weight that one truncation may discard
    dt: float
    dtype: type = np.complex128  # of the environments of H, and so of most arithmetic; states are always double
    step_share: float = 1.0  # of the time steps that `dt` and the couplings call for
    noise: float = 0.0  # a tail of this weight is cut too, if a gap parts it from the rest
    step_noise: float = 0.0  # in TDVP: a weight that is lost among the errors of the time steps
    harmless_gain: float = 0.0  # of the loss, which the errors of a gradient may feign

    @property
    def krylov_tolerance(self) -> float:
        """The amplitude that one step may lose anyway. The Lanczos error stays well below its bound."""
        return min(max(self.cutoff**0.5, self.step_noise**0.5 / 4, 1e-13), 1e-4)

    def with_step_noise(self, noise: float) -> "Accuracy":
        """That noise is only an estimate, so it may not overrule the user's cutoff by much."""
        return self._replace(step_noise=min(noise, 500 * self.cutoff))

    def for_gradient(self) -> "Accuracy":
        """For the state that is run backwards. It enters only the gradient, and only by its overlap with the other.

        A weight that is cut from it feigns up to about twice that gain, and far less in a small basis.
        """
        return self._replace(cutoff=max(self.cutoff, 3 * self.step_noise, self.harmless_gain))

    def in_single_precision(self) -> "Accuracy":
        """For work of which only a few digits matter, unless the cutoff asks for more than that can resolve."""
        return self._replace(dtype=np.complex64) if self.cutoff >= LEAST_MIXED_CUTOFF else self

    def uncut(self) -> "Accuracy":
        """The limits while gates are applied, before a step is judged and truncated."""
        return self._replace(max_bond=4 * self.max_bond, cutoff=min(self.cutoff / 100, 1e-14))

    def without_noise(self) -> "Accuracy":
        """Limits that cut what an evolution's errors, each about `cutoff`, have piled up in spare directions."""
        cutoff = max(self.cutoff, 1e-22)
        return self._replace(cutoff=cutoff, noise=min(1e4 * cutoff, 1e-5))

    def refined(self, only: str | None = None) -> "Accuracy":
        bond = max(self.max_bond * 5 // 4, self.max_bond + 6)
        by_key: dict[str, dict[str, Any]] = {
            "max_bond": {"max_bond": bond},
            "cutoff": {"cutoff": self.cutoff / 20},
            "dt": {"step_share": self.step_share / 1.4},  # a shorter `dt` changes nothing where the couplings decide
        }
        changes = {name: value for key in by_key if only in (None, key) for name, value in by_key[key].items()}
        return self.in_single_precision()._replace(**changes)
