"""The meaning of a run file: from its tables to a checked problem."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from ..backends.exact.rings import Rings
from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..common.errors import InputError, unknown
from ..common.options import Number, Options
from ..formats.operators import model_from_openfermion
from ..formats.states import read_state
from ..learning.options import LearnOptions
from ..learning.posing import pose
from ..learning.problem import Problem
from ..operators.model import Model
from ..operators.states import InitialState, pattern, tilted
from ..protocols.cut_circuit import PREPARED, CutCircuit
from ..protocols.experiment import Experiment, Stop
from ..protocols.run_file_keys import RULES, keys_of, read_rule
from .documents import SECTIONS, Document

_KINDS: dict[str, dict[Any, Any]] = {
    "protocol": RULES,
    "backend": {backend.kind: backend for backend in (MPS, Exact, Rings)},
}

# Overriding one key of a group takes the others out of the run file.
_ALTERNATIVES = {
    "model": [{"file", "layers"}, {"file", "unit_cell"}],
    "state": [{"theta_y", "pattern", "file", "sha256", *PREPARED}],
    "protocol": [{"steps", "t_max"}, {"taus", "file"}],
    "learn": [{"support", "terms"}, {"gaps", "terms"}],
}


class _StateSection(Options):
    section: ClassVar[str] = "state"
    theta_y: Number | None = None
    pattern: str | None = None
    file: str | None = None
    sha256: str | None = None


def _kind(section: str, table: Mapping[str, Any]) -> str:
    kind = table.get("kind", "mps" if section == "backend" else None)
    if kind is None:
        known = {key for other in _KINDS[section] for key in _keys(section, other)}
        if stray := next((key for key in table if key not in known), None):
            raise unknown("key", f"{section}.{stray}", known)
        raise InputError(f"{section}.kind is required; choose from: {', '.join(_KINDS[section])}")
    if str(kind).strip().lower() not in _KINDS[section]:
        raise unknown(f"{section}.kind", str(kind), _KINDS[section])
    return str(kind).strip().lower()


def _keys(section: str, kind: str) -> list[str]:
    chosen = _KINDS[section][kind]
    if section == "backend":
        return ["kind", *chosen.model_fields]
    return ["kind", *keys_of(chosen), *Stop.model_fields]


def _chosen(section: str, table: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The class that a section's kind selects, and the section's other keys."""
    kind = _kind(section, table)
    for key in table:
        if key not in _keys(section, kind):
            if any(key in _keys(section, other) for other in _KINDS[section]):
                raise InputError(f'{section}.{key} has no effect with {section}.kind = "{kind}"; leave it out')
            raise unknown("key", f"{section}.{key}", _keys(section, kind))
    return _KINDS[section][kind], {key: value for key, value in table.items() if key != "kind"}


def override(document: Document, overrides: Mapping[str, Any]) -> Document:
    """A copy with `section.key` values set. Keys of the run file that a new value makes meaningless are dropped."""
    changes: Document = {}
    for dotted, value in overrides.items():
        section, dot, key = dotted.strip().lower().partition(".")
        if not dot:
            raise InputError(f"'{dotted}' must be written section.key, as in protocol.steps")
        if section not in SECTIONS:
            raise unknown("section", section, SECTIONS)
        changes.setdefault(section, {})[key] = value
    result = {section: dict(table) for section, table in document.items()}
    for section, changed in changes.items():
        table = result.get(section, {})
        dropped = {key for group in _ALTERNATIVES.get(section, []) if group & set(changed) for key in group}
        if section in _KINDS and "kind" in changed:
            others = {key for kind in _KINDS[section] for key in _keys(section, kind)}
            dropped |= others - set(_keys(section, _kind(section, changed)))
        if section == "model" and str(changed.get("sites")).lower() == "inf":
            dropped.add("boundary")
        result[section] = {key: value for key, value in table.items() if key not in dropped} | changed
    return result


def _angle(text: str) -> float:
    number = r"\d+\.?\d*|\.\d+"
    match = re.fullmatch(
        rf"([+-]?)({number})?(\*?(?:pi|\u03c0))?(?:\*({number}))?(?:/({number}))?", text.lower().replace(" ", "")
    )
    if not match or not (match[2] or match[3]) or float(match[5] or 1) == 0:
        raise InputError(
            f'state.theta_y: cannot read {text!r:.60}; write a number, or text such as "pi/3" or "-2*pi/5"'
        )
    sign, factor, pi, later_factor, divisor = match.groups()
    return float(sign + (factor or "1")) * (math.pi if pi else 1) * float(later_factor or 1) / float(divisor or 1)


def model_from(table: Mapping[str, Any]) -> Model:
    if "file" not in table:
        return Model(**table)
    if stray := sorted(set(table) - {"file", "sites", "boundary"}):
        raise InputError(f"model.{stray[0]} has no effect with model.file, which gives the layers and the cell")
    return model_from_openfermion(Path(str(table["file"])), table.get("sites"), table.get("boundary"))


def state_source(table: dict[str, Any]) -> Any:
    """What [state] names, as `evolve` would take it."""
    if isinstance(table.get("theta_y"), str):
        table = table | {"theta_y": _angle(table["theta_y"])}
    given = _StateSection(**table)
    if [given.theta_y, given.pattern, given.file].count(None) != 2:
        raise InputError("state: give exactly one of theta_y, pattern and file")
    return tilted(given.theta_y) if given.theta_y is not None else given.file or pattern(given.pattern or "")


def state_from(table: dict[str, Any], model: Model) -> InitialState:
    state = read_state(state_source(table), model.chain)
    if table.get("sha256") not in (None, state.sha256):
        raise InputError("state.sha256 does not match the state; the file has changed")
    return state


def backend_from(table: Mapping[str, Any]) -> Backend:
    kind, values = _chosen("backend", table)
    return kind(**values)


def experiment_from(document: Document) -> Experiment:
    for section in ("model", "state", "protocol"):
        if section not in document:
            raise InputError(f"the run file has no [{section}] section; `qhl-mps init` prints an example")
    model, backend = model_from(document["model"]), backend_from(document.get("backend", {}))
    rule_class, values = _chosen("protocol", document["protocol"])
    stop = Stop(**{key: values.pop(key) for key in Stop.model_fields if key in values})
    rule = read_rule(rule_class, values, model)
    if isinstance(rule, CutCircuit) and document["state"] == PREPARED:
        return Experiment(model, rule.prepared_state(), rule, stop, backend)
    return Experiment(model, state_from(document["state"], model), rule, stop, backend)


def build(document: Document) -> Problem:
    if "sweep" in document:
        raise InputError("this run file has a [sweep] table; run it with: qhl-mps sweep")
    options = LearnOptions(**document.get("learn", {}))
    return pose(experiment_from(document), options)
