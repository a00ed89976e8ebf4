"""The [protocol] table of a run file: which keys each rule takes, and the rule that they describe."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..formats.schedules import read_taus
from ..operators.model import Model
from .adaptive import AdaTrotter, Trotter24
from .cut_circuit import CutCircuit
from .drives import Drive
from .external import Circuits, Snapshots
from .fixed import Fixed, Schedule
from .ramps import Ramp
from .rule import BuiltinRule, StepRule
from .shots import Shots

# By the `kind` of [protocol].
RULES: dict[str, type[BuiltinRule]] = {
    str(rule.kind): rule
    for rule in (AdaTrotter, Fixed, Trotter24, Drive, Ramp, Schedule, Snapshots, Circuits, CutCircuit, Shots)
}
_OF_FILES = {Schedule: ["file"], Snapshots: ["files", "sha256"], Circuits: ["files", "sha256"]}


def stored_rule(settings: Mapping[str, Any]) -> type[StepRule]:
    """The class of rule that a result's run file names. Of a user's own, only the steps are stored."""
    return RULES.get(settings["protocol"]["kind"], Schedule)


def keys_of(rule: Any) -> list[str]:
    """Without `kind` and the keys that end a run."""
    if rule is Shots:
        return ["file", "sha256"]
    return [*(name for name, field in rule.model_fields.items() if not field.exclude), *_OF_FILES.get(rule, ())]


def read_rule(rule: Any, keys: Mapping[str, Any], model: Model) -> StepRule:
    """The rule of this class that those keys describe, ready to run on the model."""
    values = dict(keys)
    if rule is CutCircuit:
        return CutCircuit.from_settings(values, model)
    if rule is Shots:
        if "file" not in values:
            raise InputError("protocol.file is required: the CSV file of the counts")
        return _unchanged(Shots.from_file(str(values["file"])).bound_to(model), values.get("sha256"), "protocol.file")
    if rule in (Snapshots, Circuits):
        times, files, digests = (values.pop(key, None) for key in ("times", "files", "sha256"))
        if not (isinstance(times, list) and isinstance(files, list) and len(times) == len(files)):
            raise InputError("protocol.times and protocol.files must be two lists of the same length")
        pairs = zip(times, map(str, files), strict=True)
        return _unchanged(rule(pairs, **values).bound_to(model), digests, "protocol.files")
    if rule is Schedule and "file" in values:
        if "taus" in values:
            raise InputError("protocol: give either taus or file, not both")
        values["taus"] = read_taus(Path(str(values.pop("file"))))
    return rule(**values).bound_to(model)


def _unchanged(rule: StepRule, digests: Any, key: str) -> StepRule:
    """A stored run file holds fingerprints of the files that it names."""
    if digests not in (None, rule.settings()["sha256"]):
        raise InputError(f"protocol.sha256 does not match {key}; a file has changed")
    return rule
