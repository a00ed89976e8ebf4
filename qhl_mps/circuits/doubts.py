"""What the user is told about a decomposition: what was assumed, and what else the gates may mean."""

from collections import defaultdict
from collections.abc import Sequence

from ..operators.actions import Rotation
from . import prices
from .candidates import Candidate
from .kicks import Kicks
from .rotations import angles_by_word, distinct_steps, merged, totals, undone
from .steps import by_wire

REBUILT = (
    "a compiler has rebuilt its two-qubit blocks, so the target is an estimate, the steps are lost, and the prepared "
    "state is the one that needs the weakest fields"
)
_MOST_KINDS = 6  # of terms, in the description of a rival


def about_rivals(best: Candidate, priced: dict[Candidate, float]) -> list[str]:
    """Name the cheapest other evolution, if it is nearly as good."""
    sites = len(best.periods.diagram.runs)
    for rival in sorted(priced, key=priced.__getitem__):
        excess = priced[rival] - priced[best]
        # If the gates repeat as they stand, the Clifford gates that were moved away may well be fields.
        diagram = rival.periods.diagram
        is_literal = best.periods.diagram.rewritten and not diagram.rewritten and not diagram.moved_gates
        if is_literal and excess < prices.LIKE_THE_STEPS * sites and rival.repeats_well:
            excess = 0.0
        if rival is best or excess >= prices.DOUBT * sites:
            continue
        if excess < prices.DOUBT * _differing_qubits(best, rival):
            return [f"it was read as {_describe(best)}, but it is nearly as likely to be {_describe(rival)}"]
    return []


def _differing_qubits(first: Candidate, second: Candidate) -> int:
    """On how many the evolutions differ. Taking steps together makes no difference."""
    one, other = ([rotation for step in each.steps for rotation in step] for each in (first, second))
    if not merged(undone(one) + other):
        return 0
    angles = [angles_by_word(merged(rotations)) for rotations in (one, other)]
    differing = [word for word in angles[0] | angles[1] if angles[0].get(word) != angles[1].get(word)]
    return len({site for word in differing for site in word.sites}) or len(first.periods.diagram.runs)


def _describe(candidate: Candidate) -> str:
    """Such as: 4 steps of ZZ 0.1, X 0.07, before closing gates."""
    by_letters = defaultdict(list)
    for word, angle in totals(candidate.steps[0]).items():
        by_letters[word.letters].append(angle)
    terms = [f"{letters} {spread(angles, 3)}" for letters, angles in list(by_letters.items())[:_MOST_KINDS]]
    count = len(candidate.steps)
    steps = f"{count} steps, the first" if count > 1 else "one step"
    closing = "with" if candidate.closed_qubits else "without"
    return f"{steps} with the angles ({', '.join(terms)}), {closing} closing gates"


def spread(values: Sequence[float], digits: int) -> str:
    """One value, or the least and the greatest."""
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (min(values), max(values))))


def about_couplings_outside(candidate: Candidate) -> list[str]:
    """Couplings before or after the steps, if they are all of the steps' own kinds."""
    diagram, repeats = candidate.periods.diagram, candidate.periods.repeats
    own = {word for number in repeats.periods[-1] for word, _ in diagram.couplings[number].rotations}
    outside = {word for number in repeats.before + repeats.after for word, _ in diagram.couplings[number].rotations}
    is_left_over = any(len(word.sites) > 1 for word, _ in candidate.cut.preparation) and not repeats.before
    if (is_left_over and not diagram.start) or (outside and outside <= own):
        return ["some couplings like those of the steps were left outside them, but may belong to the evolution"]
    return []


def about_lost_detail(candidate: Candidate) -> list[str]:
    """What a compiler has made impossible to know, however the candidates are priced."""
    diagram = candidate.periods.diagram
    is_fused = any(run.fused and run.keys for wire in diagram.runs for run in wire[1:])
    is_spelled = any(coupling.gate is None for coupling in diagram.couplings)
    found = []
    if candidate.largest_angle > prices.SMALL and (is_fused or (is_spelled and candidate.context.compiled)):
        found.append(
            "it is compiled, and some gates turn by more than pi/4. Another target, with angles that differ by "
            "quarter turns and with other axes, makes the same gates"
        )
    elif is_fused and any(map(_has_three_in_a_row, distinct_steps(candidate.steps))):
        found.append(
            "three rotations of one qubit were fused, so their order is a guess. Another order, such as X Z X for "
            "Z X Z, gives slightly different fields"
        )
    # Two-qubit rotations need no loose CX, unless a compiler has rebuilt them.
    is_pairwise = all(len(coupling.sites) == 2 for coupling in diagram.couplings)
    is_rebuilt = diagram.rewritten or (is_pairwise and diagram.moved_gates >= len(diagram.couplings) > 0)
    if is_rebuilt and candidate.context.compiled and not candidate.repeats_well:
        found.append("a compiler has rebuilt its couplings, so it may have had more steps, or another preparation")
    if candidate.cut.is_guessed and candidate.cut.preparation and is_fused:
        found.append(
            "the fields that begin the first step are fused with the preparation. They were continued from the later "
            "steps in a straight line, and any other value goes with another state"
        )
    return found


def _has_three_in_a_row(step: Sequence[Rotation]) -> bool:
    in_a_row: dict[int, int] = {}
    for word, _ in step:
        for site in word.sites:
            in_a_row[site] = in_a_row.get(site, 0) + 1 if len(word.sites) == 1 else 0
            if in_a_row[site] == 3:
                return True
    return False


def assumptions(candidate: Candidate) -> list[str]:
    notes = []
    if count := candidate.closed_qubits:
        notes.append(f"Dropped the closing gates of {count} qubit{'s' * (count > 1)}, as a change of basis.")
    if len(candidate.steps) == 1 and not candidate.context.before:
        opening = {letter for turns in by_wire(candidate.cut.heads[0]).values() for letter, _ in turns}
        later = {word.letters for word, _ in candidate.periods.periods[1].rotations()}
        if later and (letters := sorted(opening - later)):
            notes.append(
                f"The opening rotations about {' and '.join(letters)} were read as part of the evolution. "
                "If they prepare the state, put a barrier after them."
            )
    return notes


def kicks_taken_together(kicks: Kicks, left_over: int) -> str:
    dropped = f" The last {left_over} of the circuit's steps fill no group, and are dropped." if left_over else ""
    return (
        f"Each step kicks the qubits about {kicks.letter}, and has no local Hamiltonian. The kicks cancel over "
        f"{kicks.period} steps, which are taken together as one.{dropped}"
    )


def kicks_left_apart(kicks: Kicks, count: int) -> str:
    return (
        f"each step kicks the qubits about {kicks.letter}, and has no local Hamiltonian. {kicks.period} steps together "
        f"would have one, but the circuit has {count}"
    )
