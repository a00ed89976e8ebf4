"""The commutator of two sums of strings, at a cost that is linear in the number of qubits.

Two strings clash on a site where both act, with different letters. There XY = iZ, YZ = iX and ZX = iY, and the other
order gives -i. They anticommute if they clash on an odd number of sites, and then

    -i [P, Q] = -2i P Q = 2 * (their product, letter by letter) * (the signs of the clashes) * (-1)^((clashes - 1) / 2).

So a string need only meet those that an index lists for its own sites.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backends.compiling import compiled, inner
from ..common.arrays import Array
from ..common.threads import stop_if_abandoned
from .pauli_vector import END, PauliVector, added

_PRODUCTS_AT_ONCE = 2**17


class OverBudget(Exception):
    pass


class ProductBudget:
    """The number of products of two strings that may still be formed. Unlike a limit of time, it is reproducible."""

    def __init__(self, products: float = math.inf) -> None:
        self.products = products

    def spend(self, products: int) -> None:
        self.products -= products
        if self.products < 0:
            raise OverBudget


class _Index(NamedTuple):
    """Every letter of a sum, in order of its site, and there from the largest string down."""

    sites: Array
    strings: Array
    codes: Array


def _index_of(vector: PauliVector) -> _Index:
    strings, codes, sites = vector.letters()
    order = np.lexsort((-abs(vector.values[strings]), sites))
    return _Index(sites[order], strings[order], codes[order])


def commutator(
    first: PauliVector, second: PauliVector, least: float, budget: ProductBudget | None = None
) -> PauliVector:
    """-i [first, second], which is Hermitian. Products of a size up to `least` are never formed."""
    if len(second) > len(first):  # it is the smaller one that gets an index
        return commutator(second, first, least, budget).times(-1)
    if not len(second):
        return second
    index = _index_of(second)
    room = max(
        min(_PRODUCTS_AT_ONCE, len(first) * len(second) * first.codes.shape[1]), len(index.sites) * first.codes.shape[1]
    )
    codes, values = np.empty((room, first.codes.shape[1] + second.codes.shape[1]), dtype=np.int32), np.empty(room)
    parts, done = [], 0
    while done < len(first):
        stop_if_abandoned()
        done, count, weight = _products(
            first.codes, first.values, done, second.codes, second.values, *index, first.period, least, codes, values
        )
        if budget:
            budget.spend(count)
        parts.append(
            added([PauliVector(np.ascontiguousarray(codes[:count, : weight + 1]), values[:count], first.period)])
        )
    return parts[0] if len(parts) == 1 else added(parts)


@compiled
def _products(
    left: Array,
    left_values: Array,
    begin: int,
    right: Array,
    right_values: Array,
    sites: Array,
    strings: Array,
    codes: Array,
    period: int,
    least: float,
    out: Array,
    out_values: Array,
) -> tuple[int, int, int]:
    """Fill `out` from the left strings, from `begin` on. Gives where to go on, the products, and their most letters."""
    count = most_letters = 0
    for i in range(begin, len(left)):
        count_before = count
        for code in left[i]:
            if code == END:
                break
            site = (code >> 2) % period if period else code >> 2
            for entry in range(np.searchsorted(sites, site), len(sites)):
                j = strings[entry]
                size = 2 * left_values[i] * right_values[j]
                if sites[entry] != site or abs(size) <= least:
                    break
                if code & 3 == codes[entry] & 3:
                    continue
                if count == len(out):
                    return i, count_before, most_letters
                shift = (code & ~3) - (codes[entry] & ~3)  # to another cell, on the infinite chain
                sign, letters = _multiply(left, i, right, j, shift, code >> 2, out, count)
                if sign:
                    _finish(out, count, letters, period)
                    out_values[count] = sign * size
                    count, most_letters = count + 1, max(most_letters, letters)
    return len(left), count, most_letters


@inner
def _multiply(
    left: Array, i: int, right: Array, j: int, shift: int, met_on: int, out: Array, row: int
) -> tuple[int, int]:
    """Write the product to out[row], and give its sign and its number of letters.

    The sign is 0 if the two commute, or if they clash before the site `met_on`, where they have met already.
    """
    a = b = letters = clashes = 0
    sign = 1
    while left[i, a] != END or right[j, b] != END:
        p, q = left[i, a], END if right[j, b] == END else right[j, b] + shift
        if p >> 2 != q >> 2:
            out[row, letters] = min(p, q)
            a, b, letters = a + (p < q), b + (q < p), letters + 1
            continue
        a, b = a + 1, b + 1
        if p != q:
            if p >> 2 < met_on:
                return 0, 0
            out[row, letters] = p ^ (q & 3)
            letters, clashes = letters + 1, clashes + 1
            sign = sign if q - p == 1 or q - p == -2 else -sign
    return (0 if clashes % 2 == 0 else sign if clashes % 4 == 1 else -sign), letters


@inner
def _finish(out: Array, row: int, letters: int, period: int) -> None:
    """Move the string to the first cell, and pad its row."""
    shift = 4 * period * ((out[row, 0] >> 2) // period) if period else 0
    for place in range(out.shape[1]):
        out[row, place] = out[row, place] - shift if place < letters else END
