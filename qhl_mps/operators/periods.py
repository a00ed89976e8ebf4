"""The shifts under which something on a chain repeats."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from .chain import Chain

Fact = TypeVar("Fact")


def periods(
    chain: Chain, candidates: Iterable[int], kind_of: Mapping[Fact, Hashable], recurs: Callable[[Fact, int], bool]
) -> Iterator[int]:
    """The candidates by which every fact can be shifted, both ways. On a ring a period must divide the length.

    A fact is anything that has a place, such as the coupling of one word. `recurs(fact, shift)` says whether the same
    is found that many sites away. `kind_of` holds all the facts, and gives those that look alike the same value.
    """
    # With the rarest facts first, a single impurity rules out each wrong period at once.
    counts = Counter(kind_of.values())
    facts = sorted(kind_of, key=lambda fact: counts[kind_of[fact]])
    for period in candidates:
        if chain.periodic and chain.length % period:
            continue
        if all(recurs(fact, period) and recurs(fact, -period) for fact in facts):
            yield period
