"""Step rules: the package makes the circuit itself, from the model."""

from pathlib import Path
from typing import Any, ClassVar

from ...common.errors import InputError
from ...formats.schedules import read_taus
from ...operators.model import Model
from ...protocols.adaptive import AdaTrotter, Trotter24
from ...protocols.drives import Drive
from ...protocols.fixed import Fixed, Schedule
from ...protocols.ramps import Ramp
from ...protocols.rule import BuiltinRule, StepRule
from .base import InputKind


class RuleInput(InputKind):
    rules: ClassVar[tuple[type[BuiltinRule], ...]] = (AdaTrotter, Fixed, Trotter24, Drive, Ramp)
    noun = "step rules"
    is_made_from_the_model = True


class ScheduleInput(RuleInput):
    """A rule whose step sizes may stand in a file."""

    rules = (Schedule,)

    def run_file_keys(self, rule: type[BuiltinRule]) -> list[str]:
        return [*super().run_file_keys(rule), "file"]

    def read_rule(self, rule: Any, values: dict[str, Any], model: Model) -> StepRule:
        values = dict(values)
        if "file" in values:
            if "taus" in values:
                raise InputError("protocol: give either taus or file, not both")
            values["taus"] = read_taus(Path(str(values.pop("file"))))
        return super().read_rule(rule, values, model)
