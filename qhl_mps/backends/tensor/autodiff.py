"""The gradient, through quimb's TNOptimizer and jax.

A parametrized quimb tensor maps the coefficients to the entries of the MPO, and jax differentiates that map. The
evolution gets a reverse rule of its own, because jax's rules for QR and SVD give NaN at deficient rank.
"""

from typing import Any

import autoray
import jax
import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.mpo import Layout
from ..compiling import quimb_tensor
from ..interface import Evaluate, Evaluation
from ..reverse_rule import with_reverse_rule

qtn = quimb_tensor()


def parametrized_mpo(ansatz: Ansatz, layout: Layout) -> Any:
    """The non-zero entries of all the MPO's site tensors, as a function of the coefficients."""
    carries = layout.words >= 0
    rows = ansatz.mixing[layout.words[carries]].tocoo()
    depth = np.arange(rows.nnz) - np.searchsorted(rows.row, rows.row)  # an entry may sum several coefficients
    shape, where = (depth.max(initial=0) + 1, len(carries)), (depth, np.flatnonzero(carries)[rows.row])
    sources, factors = np.zeros(shape, dtype=int), np.zeros(shape)
    sources[where], factors[where] = rows.col, rows.data

    def entries(coefficients: Any) -> Any:
        return autoray.do("sum", autoray.do("take", coefficients, sources) * factors, axis=0) + ~carries

    return qtn.PTensor(entries, np.zeros(ansatz.size), inds=("entry",), tags="MPO")


def differentiate(ansatz: Ansatz, layout: Layout, evaluate_entries: Evaluate) -> Evaluate:
    """Turn an evaluation by the MPO's entries into one by the coefficients."""
    evolved: list[Any] = []  # jax passes on only the loss

    def keeping_the_state(entries: Array) -> Evaluation:
        found = evaluate_entries(entries)
        evolved[:] = [found.state]
        return found

    loss = with_reverse_rule(keeping_the_state)
    # Double precision is switched on only here, so that it holds whatever the user's jax is set to.
    with jax.enable_x64(True):
        optimizer = qtn.TNOptimizer(
            qtn.TensorNetwork([parametrized_mpo(ansatz, layout)]),
            loss_fn=lambda network: loss(network["MPO"].data),
            autodiff_backend="jax",
            jit_fn=False,  # there is a new objective at every step, and nothing must be compiled for each
            progbar=False,
        )

    def evaluate(coefficients: Array) -> Evaluation:
        with jax.enable_x64(True):
            value, gradient = optimizer.vectorized_value_and_grad(coefficients)
        return Evaluation(float(value), gradient.copy(), evolved.pop())

    return evaluate
