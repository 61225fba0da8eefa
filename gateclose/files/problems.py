"""What pydantic finds wrong, said in terms of the user's file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from schemas import GatecloseError, InputError
from schemas.base import Model

PROBLEMS_SHOWN_MAX = 200
_QUOTE_LENGTH_MAX = 60

M = TypeVar("M", bound=BaseModel)

_CAUSES = {
    "missing": "is required but missing",
    "finite_number": "must be a finite number",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "tuple_type": "must be a list",
    "float_type": "must be a number",
    "timezone_aware": "must end in Z or an offset, as in 2026-06-16T12:30+02:00",
}
# By the start of the pattern that a text did not match.
_FORMS = {
    "^[^": "must not hold control characters, such as a tab or line break",
    "^[A-Za-z0-9]": "must be up to 48 of A-Z, a-z, 0-9, '_', '.' and '-', a letter or digit first",
    r"^\d{4}-": "must be a period's start in UTC, such as 2026-06-17T10:00Z",
}


def validated(model: type[M], document: Any, name: str, code: str) -> M:
    """The model, or an error that lists every fault with its place in the document."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        roots = root_errors(error)
        faults = [f"{_place(each, document)}{cause(each)}" for each in roots[:PROBLEMS_SHOWN_MAX]]
        raise refusal(code, name, faults, len(roots)) from None


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put the file's name before the message of whatever is refused inside."""
    try:
        yield
    except GatecloseError as error:
        raise type(error)(error.code, f"{file}: {error.message}") from None


def refusal(code: str, name: str, faults: Sequence[str], count: int = 0) -> InputError:
    """One error for all the faults of one file, or for the first ones of `count`."""
    if len(faults) == 1:
        return InputError(code, f"{name}: {faults[0]}")
    lines = [f"{name}: {max(count, len(faults)):,} problems", *faults]
    if count > len(faults):
        lines.append(f"and {count - len(faults):,} more")
    return InputError(code, "\n  ".join(lines))


def root_errors(error: ValidationError) -> list[ErrorDetails]:
    """Leave out echoes: a list left short by its bad items, or a union's other branches."""
    errors = error.errors(include_url=False)
    above = {_steps(each)[:depth] for each in errors for depth in range(len(_steps(each)))}
    roots: dict[tuple[int | str, ...], ErrorDetails] = {}
    for each in errors:
        if _steps(each) not in above:
            roots.setdefault(_steps(each), each)
    return list(roots.values())


def cause(error: ErrorDetails) -> str:
    kind = error["type"]
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "extra_forbidden":
        return "is not a known field" + suggestion(str(error["loc"][-1]), _field_names())
    text = _CAUSES.get(kind) or error["msg"].replace("Input should", "must")
    if kind == "string_pattern_mismatch":
        pattern = error["ctx"]["pattern"]
        text = next((form for start, form in _FORMS.items() if pattern.startswith(start)), text)
    found = error["input"]
    return text if kind == "missing" or isinstance(found, dict | list) else _with(text, found)


def suggestion(word: str, known: Sequence[str]) -> str:
    close = get_close_matches(word.lower(), [each for each in known if each != word], 1, 0.75)
    return f" (did you mean {close[0]!r}?)" if close else ""


def quoted(value: object) -> str:
    """A value for a message: short, with nothing that a terminal would obey."""
    text = repr(value)
    return text if len(text) <= _QUOTE_LENGTH_MAX else f"{text[:_QUOTE_LENGTH_MAX]}..."


def _with(text: str, found: object) -> str:
    return f"{text}, but is {'null' if found is None else quoted(found)}"


def _steps(error: ErrorDetails) -> tuple[int | str, ...]:
    """The error's path, without the names that pydantic gives to the branches of a union."""
    branches = ("constrained-", "dict[", "tuple[", "literal[", "function-", "[key]")
    return tuple(step for step in error["loc"] if not str(step).startswith(branches))


def _place(error: ErrorDetails, document: Any) -> str:
    """Such as `orders[3].price (id 'b1'): `."""
    path, owner = "", ""
    for step in _steps(error):
        plain = isinstance(step, str) and step.isidentifier() and len(step) < _QUOTE_LENGTH_MAX
        path += f".{step}" if plain else f"[{quoted(step)}]"
        try:
            document = document[step]
        except (LookupError, TypeError):
            document = None
        if isinstance(step, int) and isinstance(document, dict) and "id" in document:
            owner = f" (id {quoted(document['id'])})"
    return f"{path.lstrip('.')}{owner}: " if path else ""


def _field_names(model: type[BaseModel] = Model) -> list[str]:
    own = [field.alias or name for name, field in model.model_fields.items()]
    return own + [name for child in model.__subclasses__() for name in _field_names(child)]
