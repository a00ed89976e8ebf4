"""The one test by which a model is chosen: does the larger one gain more than noise would give it?

It decides on the target's factors, on the cell and the mirror, and on each further term. A model with k more
parameters, which was the best of n that were tried, must lower the loss by more than

    chance = shots * chi^2_k(p / n)  +  min(1, k / 10) * misfit  +  numerical error  +  Trotter error / 4.

The first part is what shot noise gives with the probability p. The misfit is the loss that the larger model still
leaves. Whatever causes it, each useless parameter can absorb some of it.
"""

from typing import NamedTuple

import scipy.special

_FALSE_ALARMS = 0.01  # p
_ABSORBED = 0.1  # of the misfit, by one parameter; all together absorb no more than they leave
_TROTTER_SHARE = 0.25


class Noise(NamedTuple):
    """Each part is a loss."""

    shots: float = 0.0  # the mean gain of one useless parameter
    of_the_truth: float = 0.0  # what shot noise can leave to the true model, and so is no misfit
    numerical: float = 0.0
    trotter: float = 0.0  # where the question is not about the Trotter error itself

    def misfit(self, loss: float) -> float:
        return max(0.0, loss - self.of_the_truth)

    def at_least(self, loss: float) -> "Noise":
        """For a user who does not care about less than this."""
        return self._replace(numerical=max(self.numerical, loss))


def chance_gain(noise: Noise, loss_left: float, parameters: int = 1, tried: int = 1, cell: int = 1) -> float:
    """A parameter that acts only once in a `cell` absorbs so much less."""
    by_shots = noise.shots * float(scipy.special.chdtri(parameters, _FALSE_ALARMS / tried))
    absorbed = min(1.0, _ABSORBED * parameters / cell) * noise.misfit(loss_left)
    return by_shots + absorbed + noise.numerical + _TROTTER_SHARE * noise.trotter
