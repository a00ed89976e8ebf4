"""Immutable settings objects, checked by pydantic. The library and run files share them."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, ParamSpec, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from . import limits
from .errors import InputError, unknown

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"needs a number, not {str(value).lower()}")
    return value


def round_off(value: float) -> float:
    """Without the last digits, in which arithmetic leaves its noise: 0.5 - 41 * 0.01 becomes 0.09."""
    return float(f"{value:.12g}")


NotBool = BeforeValidator(_refuse_bool)
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Integer = Annotated[int, NotBool]
Number = Annotated[float, Field(allow_inf_nan=False), NotBool]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Duration = Annotated[Positive, Field(le=limits.TIME)]
Tolerance = Annotated[float, Field(gt=0), NotBool]

# By the first word of pydantic's name for a complaint, such as int_parsing or tuple_type.
_KINDS_OF_VALUE = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "string": "a text",
    "tuple": "a list",
    "list": "a list",
    "dict": "a table",
}


def _demand(complaint: Mapping[str, Any]) -> str:
    """What pydantic asks of a value, in the words of a run file."""
    kind, _, fault = complaint["type"].partition("_")
    if kind in _KINDS_OF_VALUE and fault in ("type", "parsing", "from_float"):
        return f"input should be {_KINDS_OF_VALUE[kind]}"
    if kind == "too":
        bound, key = ("least", "min_length") if fault == "short" else ("most", "max_length")
        count = complaint["ctx"][key]
        return f"input should have at {bound} {count} {'entry' if count == 1 else 'entries'}"
    return str(complaint["msg"][0].lower() + complaint["msg"][1:])


def _plain_signature(kind: Any) -> inspect.Signature:
    if kind.__init__.__qualname__ != "Options.__init__":
        return inspect.signature(functools.partial(kind.__init__, None))
    names = [*kind.positional, *(name for name in kind.model_fields if name not in kind.positional)]
    return inspect.Signature(  # unchecked, since Model's optional boundary comes before its layers
        [
            inspect.Parameter(
                name,
                inspect.Parameter.POSITIONAL_OR_KEYWORD if name in kind.positional else inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if field.is_required() else field.default,
            )
            for name, field in ((name, kind.model_fields[name]) for name in names)
        ],
        __validate_parameters__=False,
    )


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _PlainHelp(ModelMetaclass):
    """Makes `help` show a class's own arguments and methods, and not the hundreds of lines of pydantic's."""

    def __init__(cls, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        cls.__signature__ = _plain_signature(cls)

    def __dir__(cls) -> list[str]:
        own = [kind for kind in cls.__mro__ if kind not in BaseModel.__mro__ and kind.__name__ != "Options"]
        hidden = (
            "_",
            "model_",
            "section",
            "kind",
            "positional",
            "energy_powers",
            "advice",
            "accuracy_keys",
            "input_kind",
            "takes_trotter_steps",
            "looks_at_the_state",
        )
        return sorted({name for kind in own for name in vars(kind) if not name.startswith(hidden)})


class Options(BaseModel, metaclass=_PlainHelp):
    """Base of the settings objects. Any bad value raises `InputError` naming its run-file key."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    section: ClassVar[str]
    kind: ClassVar[str | None] = None
    positional: ClassVar[tuple[str, ...]] = ()
    # The power of energy in each key whose default was chosen for couplings of about 1.
    energy_powers: ClassVar[dict[str, int]] = {}

    def __init__(self, /, *arguments: Any, **values: Any) -> None:
        if len(arguments) > len(self.positional):
            raise TypeError(f"{type(self).__name__} takes at most {len(self.positional)} positional arguments")
        try:
            super().__init__(**dict(zip(self.positional, arguments, strict=False)), **values)
        except ValidationError as error:
            raise self._explain(error) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy. With an `update` it is checked again, and keeps nothing that was derived from the old values."""
        if not update:
            return super().model_copy(deep=deep)
        values = {key: getattr(self, key) for key in self.model_fields_set} | dict(update)
        changed = object.__new__(type(self))
        Options.__init__(changed, **(copy.deepcopy(values) if deep else values))
        return changed

    def scaled_defaults(self, energy_unit: float) -> dict[str, float]:
        """The keys that were left to their defaults, restated for couplings of the size `energy_unit`."""
        unset = self.energy_powers.keys() - self.model_fields_set if energy_unit != 1 else ()
        return {key: round_off(getattr(self, key) * energy_unit ** self.energy_powers[key]) for key in unset}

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
        # A key that takes several kinds of value, such as a number or "auto", has one complaint for each.
        alike = [
            entry
            for entry in error.errors()
            if entry["loc"][:1] == problem["loc"][:1] and entry["input"] is problem["input"]
        ]
        demands = " or ".join(dict.fromkeys(map(_demand, alike))).replace(" or input should be ", " or ")
        return InputError(f"{key}: {demands}, not {problem['input']!r:.60}")

    def settings(self) -> dict[str, Any]:
        """This object as its section of a run file."""
        return ({"kind": self.kind} if self.kind else {}) | self.model_dump(exclude_none=True)


def naming_unknown_keys(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a function whose arguments are keys of [learn]: a misspelt one gets the same error as in a run file."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keys: Arguments.kwargs) -> Returned:
        if stray := [key for key in keys if key not in known]:
            raise unknown("key", f"learn.{stray[0]}", known)
        return function(*arguments, **keys)

    return checked
