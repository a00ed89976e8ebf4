"""Every decomposition of a circuit that is worth pricing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ..operators.actions import Gate
from . import prices
from .candidates import Candidate, Context, candidates
from .clifford import as_key
from .compilers import looks_compiled, with_cx_restored
from .diagram import Coupling, Diagram, draw, without_wide_gates
from .gate_parts import gate_parts
from .moved_cliffords import with_all_moved, with_entanglers_moved
from .repeats import kinds_of, plans, repeats_of
from .rotations import largest_angle
from .runs import IDENTITY, is_general
from .spelled_rotations import with_rotations_restored, with_sandwiches_restored


def diagrams(gates: Sequence[Gate], sites: int, compiled: bool) -> Iterator[Diagram]:
    """The ways to draw a circuit, from the most literal. Each is made only if it is asked for."""
    if compiled:
        gates = with_cx_restored(gates)
    items = with_sandwiches_restored(gates)
    entanglers = sum(isinstance(item, Gate) and len(item.sites) > 1 and _is_clifford(item) for item in items)
    large_sandwiches = sum(
        isinstance(item, Coupling) and largest_angle(item.rotations) > prices.SMALL for item in items
    )
    runs = {}
    for fused in (False, True):
        diagram = draw(items, sites, fused)
        yield diagram
        if entanglers:
            diagram = with_entanglers_moved(items, sites, fused)
            yield diagram
        runs[fused] = [run for wire in diagram.runs for run in wire[1:-1]]
    variants = [(False, True, "")]  # as the arguments of `with_all_moved`
    if entanglers and any(run.counts.min() == 3 for run in runs[True]):
        # A rebuilt block has a rotation about its coupling's axis before it, and the opposite one after it.
        variants += [(True, False, outer) for outer in "ZXY"]
    variants += [(True, False, ""), (True, True, "")] if entanglers else [(True, True, "")]
    for fused, in_layers, outer in variants:
        # It is charged for the same Clifford gates as the others, and for those that it takes out of a coupling.
        moved_gates = entanglers + large_sandwiches + sum(run.plainest() != IDENTITY for run in runs[fused])
        yield replace(with_all_moved(gates, sites, fused, in_layers, outer), moved_gates=moved_gates)
    if entanglers and any(len(gate.sites) == 1 and is_general(as_key(gate.matrix)) for gate in gates):
        restored = list(with_rotations_restored(gates))
        if len(restored) < len(gates):
            yield draw(with_sandwiches_restored(restored), sites, fused=False)


def _is_clifford(gate: Gate) -> bool:
    return gate_parts(as_key(gate.matrix)).is_clifford


def search(
    gates: Sequence[Gate],
    sites: int,
    barriers: Sequence[int],
    measured: bool,
    steps: int | None,
    extra_price: Callable[[Candidate], float],
) -> dict[Candidate, float]:
    """The candidates with their whole prices. `extra_price` says how far each is from what the user asked for."""
    found: dict[Candidate, float] = {}
    for inside, context in _stretches(gates, sites, barriers, measured):
        wide, rest = without_wide_gates(inside)
        for diagram in diagrams(rest, sites, context.compiled):
            if diagram.rewritten and not context.compiled and found and min(found, key=found.__getitem__).repeats_well:
                break  # a person wrote these steps, so their angles stand however large
            diagram = replace(diagram, start=wide + diagram.start)
            if _search_diagram(diagram, context, steps, extra_price, found):
                break
    return found


def _stretches(
    gates: Sequence[Gate], sites: int, barriers: Sequence[int], measured: bool
) -> Iterator[tuple[Sequence[Gate], Context]]:
    """All the gates, and those between barriers that may begin and end the steps."""
    compiled = looks_compiled(gates)
    coupling = [place for place, gate in enumerate(gates) if len(gate.sites) > 1] or [len(gates)]
    places = sorted({place for place in barriers if 0 < place < len(gates)})
    early = [place for place in places if place <= coupling[0]]
    late = [place for place in places if place > coupling[-1]]
    inner = [place for place in places if coupling[0] < place <= coupling[-1]]
    # Several barriers among the couplings part steps or layers. A single one is likely to end the preparation.
    starts = [0, *(inner if len(inner) == 1 else early[:1])]
    ends = [len(gates), *(late[-1:] if measured else [])]
    for start in starts:
        for end in ends:
            before, after = (_drawn(part, sites, compiled) for part in (gates[:start], gates[end:]))
            yield gates[start:end], Context(compiled, measured, before, after, list(gates[:start]))


def _drawn(gates: Sequence[Gate], sites: int, compiled: bool) -> Diagram | None:
    return draw(with_sandwiches_restored(without_wide_gates(gates)[1]), sites, compiled) if gates else None


def _search_diagram(
    diagram: Diagram,
    context: Context,
    steps: int | None,
    extra_price: Callable[[Candidate], float],
    found: dict[Candidate, float],
) -> bool:
    """Add to `found`, and say whether a candidate is so plain that no other diagram can do better."""
    kinds = kinds_of(diagram.couplings)
    sites = len(diagram.runs)
    bounded = []
    for plan in plans(diagram, kinds, steps):
        outside = max(0, len(kinds) - (plan.periods + 1) * plan.per_period)
        bounded.append((prices.PLACE * plan.per_period + prices.UNLIKE_THE_STEPS * outside, plan))
    for least_price, plan in sorted(bounded, key=lambda entry: (entry[0], -entry[1].periods)):
        if found and least_price > min(found.values()) + (prices.DOUBT - 2 * prices.BARRIER) * sites:
            break
        repeats = repeats_of(diagram, kinds, plan)
        extra = {each: extra_price(each) for each in candidates(diagram, repeats, context)} if repeats else {}
        found |= {each: each.price + extra[each] for each in extra}
        best = min(extra, key=found.__getitem__, default=None)
        if best and extra[best] < prices.DOUBT and _is_plain(best):
            return True
    return False


def _is_plain(candidate: Candidate) -> bool:
    has_odd_closing = candidate.closed_qubits > 0 and not candidate.context.measured
    return candidate.largest_angle <= prices.SMALL and not has_odd_closing and candidate.repeats_well
