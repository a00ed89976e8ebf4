"""Where the elements of a sector's sparse matrix lie, and how they follow from the amplitudes of the words.

A row of the matrix belongs to one bit string. Every word of H flips some of its bits, so the row has one *slot* for
each distinct flip. The element in a slot is a sum of elements of the dense blocks of H. A symmetric chain has few
distinct such sums, called *kinds*, so a new H needs only one new value for each kind.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from .blocks import DenseBlocks, blocks_of
from .kernels import ROW_MULTIPLE


class Pattern(NamedTuple):
    kinds: Array  # (row, slot)
    columns: Array  # (row, slot)
    to_values: scipy.sparse.csr_array  # from the amplitudes of the words to the value of each kind
    by_generator: scipy.sparse.csr_array  # each generator's values


def build_pattern(sites: int, bit_strings: Array, row_of: Array, ansatz: Ansatz) -> Pattern:
    """`bit_strings` has one for each row, and `row_of` gives the row of any of the 2^sites bit strings."""
    blocks = blocks_of(ansatz)
    summands_by_flip = _summands_by_flip(sites, bit_strings, blocks)
    slots = len(summands_by_flip) + -len(summands_by_flip) % ROW_MULTIPLE
    kinds, columns = np.zeros((2, len(bit_strings), slots), dtype=np.uint32)
    catalogue = _Catalogue(ansatz, blocks)
    for slot, (flip, summands) in enumerate(summands_by_flip.items()):
        kinds[:, slot] = catalogue.kinds_of(summands)
        columns[:, slot] = row_of[bit_strings ^ flip]
    to_values = catalogue.from_table() @ blocks.to_table
    return Pattern(kinds, columns, to_values, (to_values @ ansatz.mixing).T.tocsr())


def _summands_by_flip(sites: int, bit_strings: Array, blocks: DenseBlocks) -> dict[int, list[Array]]:
    """For each flip, one array for each block that makes it: the place of every row's element in the block table."""
    summands = defaultdict(list)
    for block, flips, offset in zip(blocks.sites, blocks.flips, blocks.offsets, strict=False):
        bits = [(sites - 1 - site, len(block) - 1 - position) for position, site in enumerate(block)]
        block_row = np.sum([((bit_strings >> in_chain) & 1) << in_block for in_chain, in_block in bits], axis=0)
        for flip in flips:
            chain_flip = sum(((flip >> in_block) & 1) << in_chain for in_chain, in_block in bits)
            summands[chain_flip].append((offset + (block_row << len(block)) + (block_row ^ flip)).astype(np.int32))
    return summands


class _Catalogue:
    """The kinds found so far. Kind 0 is zero, and pads the rows."""

    def __init__(self, ansatz: Ansatz, blocks: DenseBlocks) -> None:
        # Elements that agree for one generic choice of coefficients agree for all. Whole numbers add exactly.
        generic = np.random.default_rng(0).integers(2**43, 2**44, ansatz.size).astype(float)
        self.table = blocks.to_table @ (ansatz.mixing @ generic)
        self.kind_of_value: dict[complex, int] = {0: 0}
        self.places: list[Array] = [np.zeros(0, dtype=np.int32)]  # by kind: what to add up in the table

    def kinds_of(self, summands: list[Array]) -> Array:
        """The kind of each row's element in one slot."""
        elements = np.sum([self.table[places] for places in summands], axis=0)
        values, example_rows, value_of_row = np.unique(elements, return_index=True, return_inverse=True)
        for value, row in zip(values.tolist(), example_rows.tolist(), strict=True):
            if value not in self.kind_of_value:
                self.kind_of_value[value] = len(self.places)
                self.places.append(np.array([places[row] for places in summands]))
        return np.array([self.kind_of_value[value] for value in values.tolist()])[value_of_row]

    def from_table(self) -> scipy.sparse.csr_array:
        starts = np.cumsum([0, *map(len, self.places)])
        by_kind = np.ones(starts[-1]), np.concatenate(self.places), starts
        return scipy.sparse.csr_array(by_kind, shape=(len(self.places), len(self.table)))
