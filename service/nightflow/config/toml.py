"""TOML files to models, with errors that name the file, the key and the cause."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nightflow_drivers import InputError
from nightflow_drivers.files.text import editor_text

MAX_BYTES = 128 * 2**20  # 100,000 zones take about 20 MB
_MAX_ERRORS = 20
_PLAIN_WORDS = {
    "missing": "is required",
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list in square brackets",
    "list_type": "should be a list in square brackets",
    "string_type": "should be text in quotes",
    "float_parsing": "should be a number, with a decimal point and no quotes",
    "float_type": "should be a number",
    "int_parsing": "should be a whole number",
    "int_type": "should be a whole number",
    "int_from_float": "should be a whole number",
}
_Model = TypeVar("_Model", bound=BaseModel)


def load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES // 2**20} MB")
    return parse_toml(data, str(path))


def parse_toml(data: bytes | str, name: str) -> dict[str, Any]:
    text = editor_text(data, name)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: {error}{_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: is nested too deeply or holds too long a number") from None


def validate(model: type[_Model], data: object, name: str, folder: Path | None = None) -> _Model:
    """`data` as `model`. Relative paths in it start at `folder`."""
    try:
        return model.model_validate(data, context={"folder": folder or Path()})
    except ValidationError as error:
        causes = [
            line
            for problem in error.errors(include_url=False)
            for line in _explain(model, problem).splitlines()
        ]
    raise refusal(name, causes)


def refusal(name: str, causes: Sequence[str]) -> InputError:
    """One error for all that is wrong with a file."""
    if len(causes) > _MAX_ERRORS:
        causes = [*causes[:_MAX_ERRORS], f"and {len(causes) - _MAX_ERRORS} more"]
    return InputError("\n".join(f"{name}: {cause}" for cause in causes))


@contextmanager
def errors_at(place: str | Path) -> Iterator[None]:
    """Name the place in an `InputError` raised by code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def did_you_mean(word: str, known: Sequence[str]) -> str:
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), list(by_folded), n=1)
    return f'; did you mean "{by_folded[close[0]]}"?' if close else ""


def _syntax_hint(text: str, message: str) -> str:
    """What a word processor or a habit did to the line. The line may hold a secret."""
    number = message.rpartition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
    if any(quote in line for quote in "“”„«»‘’"):
        return '; use straight quotes (")'
    if "\xa0" in line:
        return "; the line holds a non-breaking space"
    if "\\" in line:
        return "; put a path with backslashes in single quotes"
    if re.search(r"\d,\d", line):
        return "; write numbers with a decimal point"
    return ""


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
    if problem["type"] == "extra_forbidden":
        *table, key = problem["loc"]
        cause = "is not a known key" + did_you_mean(str(key), _keys(model, table))
    elif problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    else:
        cause = _PLAIN_WORDS.get(problem["type"], problem["msg"].removeprefix("Input "))
    return f"{place.removeprefix('.').removesuffix('.[key]')}: {cause}" if place else cause


def _keys(model: type[BaseModel], table: Sequence[str | int]) -> list[str]:
    """The keys that the table at this place may hold."""
    fields = {field.alias or key: field for key, field in model.model_fields.items()}
    for depth, part in enumerate(table):
        if part in fields and (inner := next(_models(fields[str(part)].annotation), None)):
            return _keys(inner, table[depth + 1 :])
    return list(fields)


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
