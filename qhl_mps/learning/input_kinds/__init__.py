"""The four kinds of input: a step rule, circuits, snapshots and counts.

Each is one object, which knows its defaults, its run-file keys, its source of evidence and whether it can be replayed.
General code asks that object, and never which kind it is.
"""

from collections.abc import Mapping
from typing import Any

from ...protocols.fixed import Schedule
from ...protocols.rule import BuiltinRule, StepRule
from .base import InputKind
from .circuits import CircuitInput, CircuitListInput
from .counts import CountsInput
from .rules import RuleInput, ScheduleInput
from .snapshots import SnapshotInput

_KINDS = (RuleInput(), ScheduleInput(), SnapshotInput(), CircuitListInput(), CircuitInput(), CountsInput())

# By the `kind` of [protocol].
RULES: dict[str, type[BuiltinRule]] = {str(rule.kind): rule for kind in _KINDS for rule in kind.rules}


def input_kind(rule: type[StepRule]) -> InputKind:
    """The kind to which a class of rule belongs. A user's own is a plain step rule."""
    return next((kind for kind in _KINDS if issubclass(rule, kind.rules)), _KINDS[0])


def stored_rule(settings: Mapping[str, Any]) -> type[StepRule]:
    """The class of rule that a result's run file names. Of a user's own, only the steps are stored."""
    return RULES.get(settings["protocol"]["kind"], Schedule)
