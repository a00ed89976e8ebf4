"""H as dense matrices on a few windows of sites, in single precision, so that matrix products do the work.

Between symmetric states a word acts as any of its translations and reflections does. So on a uniform ring all words
can be moved into one window. The amplitudes are then laid out as a matrix, with a column for each bit string of the
window and a row for each bit string of the other sites. Rows that a reflection exchanges are kept once, and counted
twice. The window's matrix is then the same as its mirror image. So it acts apart on the sums and on the differences of
mirrored columns, which halves the arithmetic once more.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...common.arrays import Array
from ...common.threads import side_by_side
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.pauli import Word, row_phases, word_on
from .blocks import blocks_of
from .spaces import Group, Sector, Space, as_rows

_WIDEST = 6  # sites
_MOST_PLACES = 2**23
_CACHED = 2**16  # amplitudes that are gathered at a time


@dataclass(frozen=True, eq=False)
class Windows:
    """A *sheet* is a window's rows that count equally often. Sheet k has the rows from starts[k] to starts[k + 1]."""

    strings: Array  # of a window's bits. The last `pairs` of them are the mirror images of the first.
    pairs: int
    places: Array  # (one of `strings`, row): where that amplitude lies in a vector of the space
    starts: Array
    scales: Array  # from a vector's entries to single amplitudes
    counts: Array  # of each sheet's rows
    window_of: Array  # each sheet
    to_table: scipy.sparse.csr_array  # from the coefficients to the windows' matrices
    widest_word: int  # in sites

    def matrices(self, hamiltonian: Hamiltonian) -> Array:
        """One for each window."""
        size = len(self.strings)
        return (self.to_table @ hamiltonian.coefficients).reshape(-1, size, size)

    def real_factors(self, matrices: Array) -> tuple[Array, Array]:
        """For each sheet, the real matrices that act on the sums of mirrored strings and on their differences.

        They include the half that taking sums and differences twice calls for. A palindrome counts among the sums.
        """
        size = len(self.strings)
        firsts, sums = np.arange(self.pairs), size - self.pairs
        back = np.eye(size)  # from sums and differences to strings
        back[firsts, firsts] = back[firsts, sums + firsts] = back[sums + firsts, firsts] = 0.5
        back[sums + firsts, sums + firsts] = -0.5
        blocks = self.counts[:, None, None] * (back @ matrices @ back)[self.window_of]
        return _as_real(blocks[:, :sums, :sums]), _as_real(blocks[:, sums:, sums:])

    def transitions(self, bras: Array, kets: Array) -> Array:
        """sum_n <bra_n|O_k|ket_n> for each generator O_k. Bras and kets are rows."""
        size, batch = len(self.strings), max(1, _CACHED // (len(bras) * len(self.strings)))
        bras, kets = (np.ascontiguousarray((vectors * self.scales).T) for vectors in (bras.conj(), kets))
        work = [
            (sheet, self.places[:, first : min(first + batch, last)])
            for sheet, (start, last) in enumerate(itertools.pairwise(self.starts))
            for first in range(start, last, batch)
        ]

        def table_of(batches: Iterable[tuple[int, Array]]) -> Array:
            table = np.zeros((self.window_of[-1] + 1, size, size), dtype=complex)
            for sheet, places in batches:
                bra, ket = (vectors.take(places, axis=0).reshape(size, -1) for vectors in (bras, kets))
                table[self.window_of[sheet]] += self.counts[sheet] * (bra @ ket.T)
            return table.ravel()

        return self.to_table.T @ np.add(*side_by_side(lambda: table_of(work[::2]), lambda: table_of(work[1::2])))


def _as_real(matrices: Array) -> Array:
    """For vectors in which real and imaginary parts alternate."""
    return (np.kron(matrices.real, np.eye(2)) + np.kron(matrices.imag, [[0, -1], [1, 0]])).astype(np.float32, order="C")


@functools.lru_cache(maxsize=16)
def windows_of(space: Space, ansatz: Ansatz) -> Windows | None:
    """None where they would be too large, or slower than the space's own product."""
    sites = _window_sites(blocks_of(ansatz).sites, space.group, space.sites)
    if not sites or len(sites[0]) > _WIDEST or len(sites) << space.sites > _MOST_PLACES:
        return None
    sheets = [(number, *sheet) for number, window in enumerate(sites) for sheet in _sheets(space, window)]
    window_of, counts, places = zip(*sheets, strict=True)
    strings, pairs = _strings_in_pairs(sites, space.group)
    windows = Windows(
        strings=strings,
        pairs=pairs,
        places=np.ascontiguousarray(np.concatenate(places).T[strings]),
        starts=np.cumsum([0, *map(len, places)]),
        scales=(1 / space.roots if isinstance(space, Sector) else np.ones(space.dimension)).astype(np.float32),
        counts=np.array(counts),
        window_of=np.array(window_of),
        to_table=scipy.sparse.csr_array(_table(ansatz.words, sites, space.group, strings) @ ansatz.mixing),
        widest_word=max(len(word.sites) for word in ansatz.words),
    )
    # A gathered amplitude costs about as much as four elements of a sector's sparse matrix.
    flips = {word.masks(space.sites)[0] for word in ansatz.words}
    return None if isinstance(space, Sector) and 4 * windows.places.size > space.dimension * len(flips) else windows


def _window_sites(blocks: Sequence[tuple[int, ...]], group: Group, length: int) -> list[tuple[int, ...]]:
    """Equally many sites for each window, such that the group can move every block into one of them."""
    width = max(map(len, blocks), default=0)
    windows: list[tuple[int, ...]] = []
    for block in sorted(blocks, key=len, reverse=True):
        if not any(_ways_into(window, block, group) for window in windows):
            others = [site for site in range(length) if site not in block]
            windows.append(tuple(sorted([*block, *others[: width - len(block)]])))
    return windows


def _ways_into(window: tuple[int, ...], sites: tuple[int, ...], group: Group) -> list[list[int]]:
    """The positions in the window that these sites take, for each permutation that moves all of them into it."""
    images = ([order[site] for site in sites] for order in sorted(group))
    return [[window.index(site) for site in image] for image in images if set(image).issubset(window)]


def _strings_in_pairs(windows: Sequence[tuple[int, ...]], group: Group) -> tuple[Array, int]:
    """The `strings` and `pairs` of `Windows`. There are pairs only if the group reflects every window into itself."""
    width = len(windows[0])
    strings = np.arange(2**width)
    if not all(list(range(width))[::-1] in _ways_into(window, window, group) for window in windows):
        return strings, 0
    mirrored = strings.reshape((2,) * width).T.ravel()
    firsts = strings[strings < mirrored]
    return np.concatenate([firsts, strings[strings == mirrored], mirrored[firsts]]), len(firsts)


def _table(
    words: Sequence[Word], windows: Sequence[tuple[int, ...]], group: Group, strings: Array
) -> scipy.sparse.csc_array:
    """From the words' amplitudes to the matrices. A word is shared out among all its images in one window."""

    @functools.cache
    def home(sites: tuple[int, ...]) -> tuple[int, list[list[int]]]:
        return next((k, ways) for k, window in enumerate(windows) if (ways := _ways_into(window, sites, group)))

    width = len(windows[0])
    entries = []
    for column, word in enumerate(word.acting() for word in words):
        number, ways = home(word.sites)
        entries += [(column, number, len(ways), *word_on(way, word.letters).masks(width)) for way in ways]
    columns, numbers, shares, flips, signs = np.array(entries).T[..., None]
    rows, position = np.arange(2**width), np.argsort(strings)
    places = ((numbers << width) + position[rows] << width) + position[rows ^ flips]
    values = row_phases(flips, signs, rows) / shares
    where = places.ravel(), np.broadcast_to(columns, places.shape).ravel()
    return scipy.sparse.csc_array((values.ravel(), where), shape=(len(windows) << 2 * width, len(words)))


def _sheets(space: Space, window: tuple[int, ...]) -> list[tuple[int, Array]]:
    """How often each sheet's rows count, and their places."""
    labels = np.arange(2**space.sites, dtype=np.uint32)
    places = as_rows(space.orbit if isinstance(space, Sector) else labels, window).T
    keeping = [order for order in space.group if {order[site] for site in window} == set(window)]
    images = [as_rows(labels.reshape((2,) * space.sites).transpose(order).ravel(), window)[0] for order in keeping]
    _, rows, counts = np.unique(np.min(images, axis=0), return_index=True, return_counts=True)
    return [(count, np.ascontiguousarray(places[rows[counts == count]])) for count in np.unique(counts)]
