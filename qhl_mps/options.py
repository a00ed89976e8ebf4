"""Immutable settings objects, checked by pydantic. The library and run files share them."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from . import limits
from .errors import InputError, unknown


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


NotBool = BeforeValidator(_refuse_bool)
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Integer = Annotated[int, NotBool]
Number = Annotated[float, Field(allow_inf_nan=False), NotBool]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Duration = Annotated[Positive, Field(le=limits.TIME)]
Tolerance = Annotated[float, Field(gt=0), NotBool]


class Options(BaseModel):
    """Base of the settings objects. Any bad value raises `InputError` naming its run-file key."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    section: ClassVar[str]
    kind: ClassVar[str | None] = None
    positional: ClassVar[tuple[str, ...]] = ()

    def __init__(self, /, *arguments: Any, **values: Any) -> None:
        if len(arguments) > len(self.positional):
            raise TypeError(f"{type(self).__name__} takes at most {len(self.positional)} positional arguments")
        try:
            super().__init__(**dict(zip(self.positional, arguments, strict=False)), **values)
        except ValidationError as error:
            raise self._explain(error) from None

    @classmethod
    def _explain(cls, error: ValidationError) -> InputError:
        # A misspelt key also makes the right one look missing, so it is reported first.
        problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        key = ".".join([cls.section, *map(str, problem["loc"][:1])])
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return cause
        if problem["type"] == "extra_forbidden":
            return unknown("key", key, cls.model_fields)
        if problem["type"] == "missing":
            return InputError(f"{key} is required")
        if cause is not None:
            return InputError(f"{key}: {cause}")
        return InputError(f"{key}: {problem['msg'][0].lower()}{problem['msg'][1:]}, not {problem['input']!r:.60}")

    def settings(self) -> dict[str, Any]:
        """This object as its section of a run file."""
        return ({"kind": self.kind} if self.kind else {}) | self.model_dump(exclude_none=True)
