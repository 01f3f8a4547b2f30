"""The base of every description: frozen, strict about its keys, and with readable errors."""

import numbers
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jblotto.errors import InputError, unknown


def _number(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("a whole number may have at most 300 digits")
    return value


def listed(value: Any) -> Any:
    """Turn "1,2,3", one number, an array or any other iterable into a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, numbers.Number):
        return [value]
    return list(value) if isinstance(value, Iterable) else value


Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, Field(gt=0, le=1)]
TuningRule = Literal["leverage", "paper", "centred", "anytime"]
TUNINGS: tuple[str, ...] = get_args(TuningRule)
TUNING_RULES = TUNINGS[:-1]  # Those that give constant rates for a horizon.
Count = Annotated[Whole, Field(ge=1)]
Troops = Annotated[Whole, Field(ge=0, le=2_000_000_000)]
TroopsEach = Annotated[tuple[Troops, ...], BeforeValidator(listed)]
HeadStart = Annotated[Real, Field(ge=-2e9, le=2e9)]
Seed = Annotated[Whole, Field(ge=0, lt=2**32)]
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]


# What a setting describes. Flags are listed in this order.
Topic = Literal["allocations", "rules", "routes", "run", "files"]


def option(
    text: str, placeholder: str = "", default: Any = None, *, of: Topic = "run", each: str = ""
) -> Any:
    """Declare a field that is also a flag, with its help. A `Literal` needs no placeholder.

    A list that is given by repeating a flag has that flag's name in `each`.
    """
    extra: dict[str, Any] = {"placeholder": placeholder, "topic": of, "each": each}
    return Field(default, description=text, json_schema_extra=extra)


class Model(BaseModel):
    """A description that is checked when it is made."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    @classmethod
    def keywords(cls) -> dict[str, Any]:
        """Return the fields under the names that a user writes."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def options(cls, *topics: Topic) -> dict[str, Any]:
        """Return the fields that `option` declared: those of some topics, or else all."""
        fields = cls.keywords().items()
        return {
            name: field
            for topic in topics or get_args(Topic)
            for name, field in fields
            if field.description and field.json_schema_extra["topic"] == topic
        }

    @classmethod
    def checked(cls, what: str = "setting", /, **given: Any) -> Self:
        """Return the description, or raise an `InputError` that names the first fault."""
        known = cls.keywords()
        for key in given:
            if key not in known:
                raise unknown(what, key, known)
        try:
            return cls(**given)
        except ValidationError as failure:
            raise InputError(_explain(failure)) from None


def _explain(failure: ValidationError) -> str:
    errors = failure.errors()
    # A setting that takes a word or numbers fails as the word first, which tells the user less.
    error = errors[-1] if errors[0]["type"] == "literal_error" else errors[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError) or not error["loc"]:
        return str(cause or error["msg"])
    key = str(error["loc"][0])
    if error["type"] == "missing":
        return f"{key} is required"
    reason = str(cause) if cause else error["msg"].removeprefix("Input ").split(", unable to")[0]
    return f"{key} {reason}, not {error['input']!r:.80}"
