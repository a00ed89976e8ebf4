"""Words gathered into dense matrices on a few sites each."""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.pauli import Word, row_phases

_MERGED_SITES = 4


@dataclass(frozen=True, eq=False)
class DenseBlocks:
    """H = sum of dense blocks. All their elements lie in one flat table, block after block, row by row."""

    sites: list[tuple[int, ...]]
    flips: list[list[int]]  # the bit flips that occur within each block
    offsets: Array  # of each block in the table
    to_table: scipy.sparse.csr_array  # from word amplitudes

    def matrices(self, table: Array) -> list[Array]:
        """Views of the table, one for each block."""
        parts = np.split(table, self.offsets[1:-1])
        return [part.reshape(2 ** len(sites), -1) for part, sites in zip(parts, self.sites, strict=False)]


def _group(words: list[Word]) -> tuple[list[tuple[int, ...]], dict[tuple[int, ...], int]]:
    """Site sets of the blocks, and the block that holds each word's sites."""
    blocks: list[set[int]] = []
    touching: dict[int, list[int]] = defaultdict(list)
    block_of = {}
    for sites in sorted({word.sites for word in words}, key=lambda sites: (-len(sites), sites)):
        home = next((block for block in touching[sites[0]] if blocks[block].issuperset(sites)), None)
        if home is None:
            if not blocks or len(blocks[-1].union(sites)) > _MERGED_SITES:
                blocks.append(set())
            home = len(blocks) - 1
            for site in set(sites) - blocks[home]:
                touching[site].append(home)
            blocks[home].update(sites)
        block_of[sites] = home
    return [tuple(sorted(block)) for block in blocks], block_of


@functools.lru_cache(maxsize=64)
def blocks_of(ansatz: Ansatz) -> DenseBlocks:
    words = [word.acting() for word in ansatz.words]
    sites, block_of = _group(words)
    offsets = np.cumsum([0] + [4 ** len(block) for block in sites])
    flips: list[set[int]] = [set() for _ in sites]
    places, phases = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=complex)]
    for word in words:
        block = block_of[word.sites]
        width = len(sites[block])
        flip, sign = Word(tuple(map(sites[block].index, word.sites)), word.letters).masks(width)
        rows = np.arange(2**width)
        flips[block].add(flip)
        places.append(offsets[block] + (rows << width) + (rows ^ flip))
        phases.append(row_phases(flip, sign, rows))
    by_word = np.concatenate(phases), np.concatenate(places), np.cumsum([len(part) for part in places])
    to_table = scipy.sparse.csc_array(by_word, shape=(offsets[-1], len(words))).tocsr()
    return DenseBlocks(sites, [sorted(found) for found in flips], offsets, to_table)
