"""Standard errors by the sandwich estimate, with the noise adjusted.

Windows overlap, so the sum of their log-likelihoods counts each shot several times, and its curvature F alone would
understate the errors. A chance gradient g moves the fit by -F^-1 g. So the covariance is

    F^-1 V F^-1,

where V is the covariance of g from shot to shot. F and V cover the noise as well as the coefficients, so the bars grow
where the counts cannot tell the two apart. Noise that rests on a bound counts as free, which errs on the safe side.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .linearised import Linearised
from .noise import NoisyModel
from .responses import accuracy_on

_ROUNDING = 1e-9  # an eigenvalue this far below the largest counts as zero


class Variances(NamedTuple):
    """By cause, for the noise's parameters and then the coefficients."""

    shots: Array
    prior: Array
    patches: Array


class ChiSquared(NamedTuple):
    value: float
    freedom: int


class Score(NamedTuple):
    """As of a true log-likelihood of the coefficients alone.

    At the true coefficients `score` has mean 0 and the covariance `information`. So score . information^+ . score is
    chi-squared, and information^+ . score is the step to the best fit.
    """

    score: Array
    information: Array

    def chi_squared(self, chosen: slice | Array = slice(None)) -> ChiSquared:
        """What a fit of the chosen coefficients would gain, while the others stay as they are."""
        strengths, axes = np.linalg.eigh(self.information[chosen][:, chosen])
        is_seen = strengths > _ROUNDING * np.diag(self.information).max()
        along_axes = self.score[chosen] @ axes[:, is_seen]
        return ChiSquared(float(along_axes**2 @ (1 / strengths[is_seen])), int(is_seen.sum()))


class SandwichEstimator:
    def __init__(self, model: NoisyModel, linearised: Linearised) -> None:
        self.model, self.linearised = model, linearised
        self.noise, coefficients = slice(len(model.prior)), slice(len(model.prior), None)
        _, self.gradient, curvature = linearised.expansion()
        self.gradient[self.noise] += model.prior * linearised.noise
        self.covariance = linearised.gradient_covariance()

        # When the coefficients move by x, the noise moves by follows @ x.
        self.noise_inverse = np.linalg.inv(curvature[self.noise, self.noise] + np.diag(model.prior))
        self.follows = -self.noise_inverse @ curvature[self.noise, coefficients]
        adjusted = curvature[coefficients, coefficients] + curvature[coefficients, self.noise] @ self.follows

        # Directions with next to no curvature show only the error of the finite differences, and are left out.
        strengths, axes = np.linalg.eigh(adjusted)
        largest = max(strengths[-1], np.diag(curvature)[coefficients].max())
        is_seen = strengths > accuracy_on(model.simulator) ** 2 * largest
        self.strengths, self.axes = strengths[is_seen], axes[:, is_seen]
        self.directions = self._with_noise(self.axes)

    def _with_noise(self, moves: Array) -> Array:
        """Columns of moves of the coefficients, as moves of all parameters."""
        return np.vstack([self.follows @ moves, moves])

    def variances(self, prior: Array, vector_errors: Array) -> tuple[Variances, Array]:
        """Those, and the curvature along each coefficient once all else has adjusted, without the prior's.

        `prior` is the curvature of the coefficients' prior. Along a direction that the counts cannot see, it alone
        sets the error. `vector_errors` are those of the patches.
        """
        inverse = np.linalg.inv((self.axes * self.strengths) @ self.axes.T + np.diag(prior))
        moves = self._with_noise(inverse)  # for a unit of gradient along each coefficient
        influence = moves @ self.axes @ self.directions.T  # F^-1
        influence[self.noise, self.noise] += self.noise_inverse

        from_shots = np.einsum("ab,ab->a", influence @ self.covariance, influence)
        from_prior = self.model.width * (moves**2 @ prior + influence[:, self.noise] ** 2 @ self.model.prior)
        # An error that was never seen has no scatter from shot to shot, but it is no better known than F says.
        from_shots[self.noise] = np.maximum(from_shots, np.diag(influence) - from_prior)[self.noise]
        shifts = influence @ self.linearised.gradient_from(vector_errors) if vector_errors.any() else 0 * from_shots
        information = np.maximum(1 / np.diag(inverse) - prior, 0)
        return Variances(np.maximum(from_shots, 0), from_prior, shifts**2), information

    def score(self) -> Score:
        """The gradient g has the covariance V, and F V^-1 g has F V^-1 F: the inverse of the sandwich."""
        of_noise = self.directions[self.noise]
        covariance = self.directions.T @ self.covariance @ self.directions
        covariance += self.model.width * (of_noise.T * self.model.prior) @ of_noise
        # Scaled by the curvature, so that only a lack of shots can leave it singular.
        roots = np.sqrt(self.strengths)
        inverse = np.linalg.pinv(covariance / np.outer(roots, roots), rtol=_ROUNDING, hermitian=True)
        bread = self.axes * roots
        gradient = self.directions.T @ self.gradient / roots
        return Score(-bread @ inverse @ gradient, bread @ inverse @ bread.T)
