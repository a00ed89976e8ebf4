"""The model of the counts that a problem asks for, and what its fit minimises."""

from collections.abc import Sequence
from typing import Any

import scipy.sparse

from ..backends.interface import Simulator
from ..common.arrays import Array, root_mean_square
from ..learning.optimise.fit import Landscape
from ..learning.optimise.matrices import LEAST_SPARSE_TERMS, Matrix
from ..learning.problem import Problem
from ..operators.ansatz import Ansatz
from .batches import Batch
from .device import DeviceModel
from .flips import FlipModel
from .noise import NoisyModel

_STALE_ANGLE = 0.15  # the curvature is taken anew once a coefficient times the time has moved this far


def noisy_model(
    problem: Problem, simulator: Simulator, ansatz: Ansatz, batches: Sequence[Batch], typical: Array
) -> NoisyModel:
    """With any ansatz. `typical` are coefficients of about the right size."""
    if problem.options.noise == "device":
        return DeviceModel(simulator, ansatz, batches, typical, problem.experiment.model.energy_unit)
    return FlipModel(simulator, ansatz, batches)


def _typical_time(model: NoisyModel) -> float:
    return root_mean_square(sorted({batch.time for batch in model.batches} - {0}))


def stiffness_of(problem: Problem, model: NoisyModel) -> Array:
    """The penalty, and a prior as wide as the couplings themselves, which only holds what the counts cannot see."""
    prior = model.width / (model.nats * problem.experiment.model.energy_unit**2)
    return prior + problem.stiffness(_typical_time(model))


def landscape_of(problem: Problem, model: NoisyModel) -> Landscape:
    known: list[Any] = []  # the last curvature, and where it was taken

    def curvature_at(parameters: Array) -> Matrix:
        if not known or abs(parameters - known[1]).max() * model.batches[-1].time > _STALE_ANGLE:
            curvature = model.steering_curvature(parameters)
            is_large = len(curvature) >= LEAST_SPARSE_TERMS
            known[:] = scipy.sparse.csr_array(curvature) if is_large else curvature, parameters
        return known[0]

    return Landscape(
        evaluate=model.evaluate,
        curvature_at=curvature_at,
        centre=problem.centre,
        stiffness=stiffness_of(problem, model),
        time=_typical_time(model),
        energy_unit=problem.experiment.model.energy_unit,
        cell=problem.basis.unit_cell,
        resolution=model.width * model.ansatz.size / 2 / model.nats,  # each coefficient gains half a nat by chance
    )
