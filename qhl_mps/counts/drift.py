"""A test for couplings that do not hold still. A fit absorbs so much of this fault that the plain misfit shows little.

Let r+ and r- be the Pauli vectors with all terms of one kind, such as every X, a little stronger and a little weaker.

    drift from one time to the next      changes r along    (r+ - r-) x (time - mean time)
    jitter from one shot to the next     changes r along    r+ + r- - 2 r

These directions are offered to the fit as further parameters. What they would gain is a chi-squared with few degrees
of freedom: Rao's score test.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.special

from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.ansatz import Ansatz
from .error_bars import SandwichEstimator
from .linearised import Linearised
from .misfit import FALSE_ALARMS
from .noise import NoisyModel

_MOST_KINDS = 4
_ANGLE = 0.15  # the change of a coefficient, times the time: small, and yet its square stands out from truncation


def _strongest_kinds(ansatz: Ansatz, parameters: Array) -> list[Array]:
    """For each, the coefficients with those of all other kinds set to zero."""
    kinds: dict[str, Array] = defaultdict(lambda: np.zeros(len(parameters)))
    for number, generator in enumerate(ansatz.generators()):
        if generator and parameters[number]:
            kinds[generator[0][0].acting().letters][number] = parameters[number]
    return sorted(kinds.values(), key=lambda kind: -float(np.linalg.norm(kind)))[:_MOST_KINDS]


def _directions(model: NoisyModel, parameters: Array, noise: Array) -> Array:
    """(direction, batch, window, string), about as large as the slopes by a coefficient."""
    times = np.array([batch.time for batch in model.batches])
    lateness = (times - times[times > 0].mean()) / times[-1]
    shifts = [kind * _ANGLE / (times[-1] * abs(kind).max()) for kind in _strongest_kinds(model.ansatz, parameters)]

    def vectors_at(point: Array) -> Array:
        return model.noisy_vectors(point, noise, model.pure_vectors(point), model.windows)

    middle, found = vectors_at(parameters), []
    for shift in shifts:
        stronger, weaker = parallel_map(vectors_at, [parameters + shift, parameters - shift])
        size = np.linalg.norm(shift)
        found.append((stronger - weaker) / (2 * size) * lateness[:, None, None])
        found.append((stronger + weaker - 2 * middle) / (size * _ANGLE))
    return np.array(found).reshape(-1, *middle.shape)


def unexplained_by_steady_couplings(
    model: NoisyModel, parameters: Array, linearised: Linearised, vector_errors: Array
) -> float:
    """lambda: by how much that chi-squared passes what chance gives. The patches' error is taken out first."""
    corrected = replace(linearised, vectors=linearised.vectors + vector_errors)
    score = SandwichEstimator(
        model, corrected.with_directions(_directions(model, parameters, linearised.noise))
    ).score()
    with_them, without_them = score.chi_squared(), score.chi_squared(slice(len(parameters)))
    freedom = with_them.freedom - without_them.freedom
    if freedom <= 0:
        return 0.0
    return max(0.0, with_them.value - without_them.value - scipy.special.chdtri(freedom, FALSE_ALARMS))
