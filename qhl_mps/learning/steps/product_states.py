"""The random product states from which one step is tried."""

import math
from collections import Counter

import numpy as np

from ...backends.interface import Simulator
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.states import ProductState, random_product, repeating_cell
from ...protocols.experiment import Experiment

_LEAST_PERIOD = 4  # on the infinite chain; a uniform state cannot tell XY from YX
_TESTED_SITES = 12  # over all the states of a test, whose loss then scatters by about a third
_LEAST_STATES, _MOST_STATES = 4, 16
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


def states_needed(basis: Basis, chain: Chain) -> int:
    """Enough to determine every coefficient.

    To first order, all terms on the same set of sites add to one amplitude: that of flipping just those spins. So each
    state gives two real numbers for them, in each cell of the chain. A fit needs about three for every unknown.
    """
    site_sets = Counter((term.offset, *(letter == "I" for letter in term.letters)) for term in basis.terms)
    numbers_per_state = 2 * max(1, chain.length // basis.unit_cell)
    return int(np.clip(math.ceil(3 * max(site_sets.values()) / numbers_per_state), _LEAST_STATES, _MOST_STATES))


def states_to_fit(chain: Chain, count: int, seed: int) -> list[ProductState]:
    return [random_product(chain.length, np.random.default_rng([seed, number, _FOR_FITS])) for number in range(count)]


def states_to_test(chain: Chain, seed: int) -> list[ProductState]:
    """None of them is among those that are fitted."""
    numbers = range(min(math.ceil(_TESTED_SITES / chain.length), _LEAST_STATES))
    return [random_product(chain.length, np.random.default_rng([seed, number, _FOR_TESTS])) for number in numbers]
