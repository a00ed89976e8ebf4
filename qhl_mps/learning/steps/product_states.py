"""The random product states from which one step is tried."""

import math

import numpy as np

from ...backends.interface import Simulator
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.states import ProductState, random_product, repeating_cell
from ...protocols.experiment import Experiment

_LEAST_PERIOD = 4  # on the infinite chain; a uniform state cannot tell XY from YX
_TESTED_SITES = 12  # over all the states of a test, whose loss then scatters by about a third
_MOST_TESTED_STATES = 4
_FOR_FITS, _FOR_TESTS = 1, 2  # streams of random numbers


def step_simulator(experiment: Experiment, basis: Basis) -> Simulator:
    """The experiment's backend, with room for states that repeat less often than the model does."""
    own = experiment.simulator()
    if not own.chain.infinite or own.is_made_of_small_rings:
        return own
    cell = math.lcm(basis.unit_cell, repeating_cell(experiment.model, experiment.state))
    period = cell * math.ceil(_LEAST_PERIOD / cell)
    state = random_product(period, np.random.default_rng(0))
    return experiment.backend_in_use.simulator(experiment.model, state)


def states_to_fit(chain: Chain, count: int, seed: int) -> list[ProductState]:
    return [random_product(chain.length, np.random.default_rng([seed, number, _FOR_FITS])) for number in range(count)]


def states_to_test(chain: Chain, seed: int) -> list[ProductState]:
    """None of them is among those that are fitted."""
    numbers = range(min(math.ceil(_TESTED_SITES / chain.length), _MOST_TESTED_STATES))
    return [random_product(chain.length, np.random.default_rng([seed, number, _FOR_TESTS])) for number in numbers]
