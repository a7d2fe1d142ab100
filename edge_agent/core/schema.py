"""The base of every table in the configuration. It reports all mistakes at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    create_model,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from edge_agent.core.errors import suggest

KeyPath: TypeAlias = tuple[str | int, ...]
Mistake: TypeAlias = tuple[KeyPath, str]  # the key, counted from the table that reports it, and what to do
Raw: TypeAlias = Mapping[str, Any]


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("holds a NUL character, which no file's name can; remove it")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("starts with ~ and the name of no user here; give the folder in full") from None


# Strict, or `true` would pass for 1 and "5" for 5.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, gt=0, lt=1)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(min_length=1)]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def rules(cls, raw: Raw) -> Iterable[Mistake]:
        """Mistakes in which keys are given. It sees the table as typed, so it runs beside mistakes in values."""
        return ()

    def conflicts(self) -> Iterable[Mistake]:
        """Mistakes between values that are each valid."""
        return ()

    @model_validator(mode="wrap")
    @classmethod
    def _check(cls, raw: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(raw, Mapping):
            return validate(raw)
        mistakes = [*cls._unknown_keys(raw), *cls.rules(raw)]
        try:
            table = validate(raw)
        except ValidationError as error:
            raise invalid([*mistakes, *mistakes_in(error)]) from None
        if mistakes := mistakes or list(table.conflicts()):
            raise invalid(mistakes)
        return table

    @classmethod
    def _unknown_keys(cls, raw: Raw) -> Iterator[Mistake]:
        for key in raw:
            if key not in cls.model_fields:
                yield (key,), f"unknown key; {suggest(str(key), cls.model_fields)}"


_T = TypeVar("_T", bound=Table)


def with_keys(takes: Mapping[str, Any]) -> Callable[[type[_T]], type[_T]]:
    """Gives a table an optional key for each row of a declaration. It lists only those that code reads by name."""

    def extended(table: type[_T]) -> type[_T]:
        more: dict[str, Any] = {key: (takes[key] | None, None) for key in takes if key not in table.model_fields}
        return create_model(table.__name__, __base__=table, __module__=table.__module__, **more)

    return extended


def invalid(mistakes: Iterable[Mistake]) -> ValidationError:
    """The exception that carries `mistakes` out of a validator."""
    details = [
        InitErrorDetails(type=PydanticCustomError("mistake", "{text}", {"text": text}), loc=path, input=None)
        for path, text in mistakes
    ]
    return ValidationError.from_exception_data("configuration", details)


def mistakes_in(error: ValidationError) -> Iterator[Mistake]:
    """Pydantic's findings in the words of someone who types TOML."""
    for found in error.errors():
        kind, given, text = found["type"], found["input"], found["msg"].removeprefix("Value error, ")
        if kind == "missing":
            text = "is missing; add it"
        elif kind == "literal_error":
            options = found["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            text = f"{given!r} is not known; {suggest(str(given), options)}"
        elif kind in ("model_type", "dict_type"):
            text = "should be a table, as in { key = value }"
        elif kind in ("tuple_type", "list_type"):
            text = "should be a list, in [brackets]"
        elif text.startswith("Input "):
            # A misplaced value may be a password, so only numbers are quoted back.
            shown = f", not {given}" if type(given) in (int, float) else ""
            quoted = isinstance(given, str) and kind in ("float_type", "int_type", "bool_type")
            text = text.removeprefix("Input ") + shown + (", without quotes" if quoted else "")
        yield found["loc"], text


def subtable(raw: Raw, key: str) -> Raw:
    """`raw[key]` if it is a table. If it is something else, its own validation says so."""
    value = raw.get(key)
    return value if isinstance(value, Mapping) else {}


def together(raw: Raw, *keys: str) -> Iterator[Mistake]:
    if given := [key for key in keys if key in raw]:
        yield from (((key,), f"is missing; {given[0]} needs it") for key in keys if key not in given)


def one_of(raw: Raw, *keys: str, required: bool = True) -> Iterator[Mistake]:
    given = [key for key in keys if key in raw]
    if len(given) > 1:
        yield (given[1],), f"give only one of {', '.join(given)}"
    elif required and not given:
        yield (), f"give one of {', '.join(keys)}"
