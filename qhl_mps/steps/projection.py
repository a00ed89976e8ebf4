"""A sum of strings as the coefficients of a basis and its edge terms."""

import numpy as np
import scipy.sparse

from ..common.arrays import Array
from ..operators.ansatz import Ansatz
from .pauli_vector import PauliVector, added

_OUTER_WEIGHT = 1e-14  # of a word near an end, which so decides only for a term that has none in the middle


class Projection:
    """Each coefficient is the mean amplitude of its words. Strings that the ansatz lacks are left out.

    On an open chain the first `bulk` generators take their values from the middle half. The others are edge terms, and
    make up the difference near the ends.
    """

    def __init__(self, ansatz: Ansatz, bulk: int) -> None:
        chain = ansatz.chain
        spelled = PauliVector.of(((word, 1.0) for word in ansatz.words), chain.length if chain.infinite else 0)
        # On a small ring, two words with their identities in different places can be one operator.
        examples, string_of_word = np.unique(spelled.first_equal(), return_inverse=True)
        entries = np.ones(len(spelled)), (string_of_word, np.arange(len(spelled)))
        mixing = scipy.sparse.csr_array(entries, shape=(len(examples), len(spelled))) @ ansatz.mixing
        self.strings, self.bulk, self.edges = spelled[examples], mixing[:, :bulk], mixing[:, bulk:]
        self.weights = np.ones(len(examples))
        if chain.boundary == "open":
            # A smooth bump, so that all sublattices count alike whatever the period of the step.
            from_middle = (self.strings.starts + self.strings.widths / 2) / chain.length - 1 / 2
            self.weights = np.where(abs(from_middle) < 1 / 4, np.cos(2 * np.pi * from_middle) ** 2, 0) + _OUTER_WEIGHT

    def coefficients(self, vector: PauliVector) -> Array:
        amplitudes = vector.values_of(self.strings)
        bulk = _mean_over_words(self.bulk, amplitudes, self.weights)
        left_over = amplitudes - self.bulk @ bulk
        coefficients = np.concatenate([bulk, _mean_over_words(self.edges, left_over, np.ones(len(left_over)))])
        return np.where(abs(coefficients) > 1e-12 * abs(amplitudes).max(initial=0), coefficients, 0.0)

    def left_out(self, vector: PauliVector) -> PauliVector:
        """What the coefficients fail to express."""
        coefficients, bulk = self.coefficients(vector), self.bulk.shape[1]
        expressed = self.bulk @ coefficients[:bulk] + self.edges @ coefficients[bulk:]
        return added([vector, self.strings.with_values(-expressed)])


def _mean_over_words(mixing: scipy.sparse.csr_array, amplitudes: Array, weights: Array) -> Array:
    """Generators that are the same operator share its amplitude equally."""
    totals = mixing.T @ (weights * mixing.sum(axis=1))
    return mixing.T @ (weights * amplitudes) / np.where(totals > 0, totals, 1)
