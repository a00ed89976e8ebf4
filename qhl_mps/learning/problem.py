"""What is to be learned: an experiment, and the parameters of H_eff on its chain. `posing` makes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..operators.ansatz import Ansatz, EdgeTerm, basis_ansatz
from ..operators.basis import Basis
from ..operators.chain import Chain, Symmetry
from ..operators.states import InitialState, ProductState, random_product, repeating_cell
from ..protocols.experiment import Experiment
from ..protocols.rule import InputKind
from .options import LearnOptions


class Request(NamedTuple):
    """What the user gave. All else is left to the package, which may choose again."""

    options: LearnOptions
    gate_symmetry: Symmetry | None = None  # of a circuit that came with nothing else, whose gates decide the basis
    leaves_backend: bool = False
    leaves_symmetry: bool = False  # the cell or the mirror, to the evidence
    in_form: Callable[[bool], "Problem"] | None = None  # such a circuit again, as a graph or else along a chain


@dataclass(frozen=True, eq=False)
class Problem:
    """Parameters are the coefficients of the basis's terms, and then those of the edge terms."""

    request: Request
    experiment: Experiment
    options: LearnOptions  # with every default filled in
    basis: Basis
    edges: tuple[EdgeTerm, ...]
    target: Array
    centre: Array  # where fits start and the penalty pulls, unless that is the circuit's own Hamiltonian
    finding: str = ""  # what is amiss with the circuit as a whole
    selection: str | None = None  # what support = "auto" found; empty if an earlier run has that, and None without it
    is_cross_check: bool = False  # then a short MPS is not helped by its own exact statevector

    @property
    def kind(self) -> InputKind:
        return self.experiment.rule.input_kind

    @property
    def given(self) -> LearnOptions:
        return self.request.options

    @property
    def reach(self) -> int:
        """The fewest sites on which every term fits."""
        return max([self.basis.support, *(edge.reach for edge in self.edges)])

    @property
    def follows_the_state(self) -> bool:
        return not self.options.per_step or self.experiment.rule.looks_at_the_state

    def ansatz_on(self, chain: Chain) -> Ansatz:
        return basis_ansatz(chain, self.basis, self.edges)

    def fits(self, step: int) -> bool:
        return step > 0 and (self.options.at is None or step in self.options.at)

    @cached_property
    def starts(self) -> list[InitialState]:
        """The states that are fitted: the experiment's own, and seeded product states."""
        return [self.experiment.state, *(self.random_state(number) for number in range(1, self.options.states))]

    def random_state(self, number: int) -> ProductState:
        """It repeats as the basis and the experiment's state do, which keeps a ring's symmetry and so its speed."""
        period = math.lcm(self.basis.unit_cell, repeating_cell(self.experiment.model, self.experiment.state))
        if not self.experiment.model.chain.infinite:
            period = min(period, self.experiment.model.chain.length)
        return random_product(period, np.random.default_rng([self.options.seed, number]))

    def shares_of_the_chain(self) -> Array:
        """By parameter. An edge term acts once or twice, where a bulk term acts all along the chain."""
        edges = [(2 if edge.end == "both" else 1) / self.experiment.model.chain.length for edge in self.edges]
        return np.array([1.0] * len(self.basis) + edges)

    def stiffness(self, time: float, least_penalty: float = 0.0) -> Array:
        """The penalty's curvature along each parameter."""
        return 2 * max(self.options.penalty, least_penalty) * time**2 * self.shares_of_the_chain()

    def settings(self) -> dict[str, dict[str, Any]]:
        sections = self.experiment.settings()
        backend = sections.pop("backend")
        return sections | {"learn": self.options.settings(), "backend": backend}
