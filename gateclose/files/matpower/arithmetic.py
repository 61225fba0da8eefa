"""MATLAB's operators, functions and subscripts, on matrices of bounded size."""

from collections.abc import Callable
from math import inf, nan, pi, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
"""Always of two dimensions: numbers, or the truth values that a comparison gives."""
Subscript = Matrix | None
"""None is a colon."""

ENTRIES_MAX = 20_000_000

CONSTANTS = {"pi": pi, "Inf": inf, "inf": inf, "NaN": nan, "nan": nan, "true": True, "false": False}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "min": np.fmin,
    "max": np.fmax,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_EACH_ENTRY: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "isinf", "isnan")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "round": lambda value: np.trunc(value + np.copysign(0.5, value)),
}
FUNCTIONS = {*_EACH_ENTRY, "find", "size", "zeros", "ones", "min", "max"}


class CodeError(Exception):
    """Why a statement cannot be applied. Whoever catches it knows the line."""


def scalar(value: float) -> Matrix:
    return np.array([[value]])


def operate(sign: str, left: Matrix, right: Matrix) -> Matrix:
    single = left.size == 1, right.size == 1
    if not {"*": any(single), "/": single[1], "^": all(single)}.get(sign, True):
        raise CodeError(f"{sign!r} here is matrix algebra, and only '.{sign}' is evaluated")
    try:
        _bounded(*np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise CodeError(f"{sign!r} joins {_size(left)} and {_size(right)} entries") from None
    return np.asarray(_OPERATORS[sign.lstrip(".")](1.0 * left, 1.0 * right))


def call(name: str, arguments: list[Matrix]) -> Matrix:
    match name, arguments:
        case _, [value] if name in _EACH_ENTRY:
            return _EACH_ENTRY[name](1.0 * value)
        case "find", [value]:
            found = 1.0 + np.flatnonzero(value.T)
            return found[None, :] if len(value) == 1 else found[:, None]
        case "size", [value, axis] if _number(axis) in (1, 2):
            return scalar(float(value.shape[int(_number(axis)) - 1]))
        case (("zeros" | "ones"), [rows, columns]):
            return np.full(_bounded(_number(rows), _number(columns)), float(name == "ones"))
        case (("min" | "max"), [left, right]):
            return operate(name, left, right)
    raise CodeError(f"{name!r} is not evaluated with these arguments")


def span(first: Matrix, step: Matrix, last: Matrix) -> Matrix:
    """`first:step:last`."""
    start, stride = _number(first), _number(step)
    count = np.floor((_number(last) - start) / stride + 1e-10) + 1 if stride else 0
    return start + stride * np.arange(_bounded(1, max(count, 0))[1])[None, :]


def joined(parts: list[Matrix], axis: int) -> Matrix:
    """One above another along axis 0, or side by side along axis 1."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise CodeError(f"the parts in brackets differ in their {('columns', 'rows')[axis]}")
    _bounded(1, sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def picked(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    """`matrix(subscripts)`."""
    rows, columns = _places(matrix, subscripts, may_grow=False)
    return np.asarray(matrix[np.ix_(rows, columns)])


def assigned(matrix: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
    """The matrix after `matrix(subscripts) = value`, which may add rows or columns of zeros."""
    rows, columns = _places(matrix, subscripts, may_grow=True)
    shape = len(rows), len(columns)
    if value.size != 1:
        if value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise CodeError(f"{_size(value)} entries are assigned to {shape[0]} by {shape[1]}")
        value = value.reshape(shape)
    height, width = matrix.shape
    grown = max(height, rows.max(initial=-1) + 1), max(width, columns.max(initial=-1) + 1)
    changed = np.zeros(_bounded(*grown), matrix.dtype)
    changed[:height, :width] = matrix
    changed[np.ix_(rows, columns)] = value
    return changed


def without(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    """The matrix after `matrix(subscripts) = []`."""
    rows, columns = _places(matrix, subscripts, may_grow=False)
    if len(subscripts) != 2 or all(each is not None for each in subscripts):
        raise CodeError("only whole rows or columns can be deleted")
    return np.delete(matrix, rows, 0) if subscripts[1] is None else np.delete(matrix, columns, 1)


def _places(matrix: Matrix, subscripts: list[Subscript], may_grow: bool) -> list[Matrix]:
    """The rows and the columns named, counted from 0."""
    if len(subscripts) == 1 and 1 in matrix.shape and subscripts[0] is not None:
        subscripts = [None, *subscripts] if len(matrix) == 1 else [*subscripts, None]
    if len(subscripts) != 2:
        raise CodeError("a matrix needs two subscripts: its rows and its columns")
    places = []
    for subscript, count in zip(subscripts, matrix.shape, strict=True):
        if subscript is None:
            numbers = 1.0 + np.arange(count)
        else:
            numbers = (
                call("find", [subscript]) if subscript.dtype == bool else subscript
            ).T.ravel()
        most = ENTRIES_MAX if may_grow else count
        for bad in numbers[(numbers < 1) | (numbers > most) | (numbers % 1 != 0)][:1]:
            raise CodeError(f"there is no row or column {bad:g} among {_size(matrix)} entries")
        places.append(numbers.astype(np.intp) - 1)
    _bounded(*map(len, places))
    return places


def _number(value: Matrix) -> float:
    if value.size != 1:
        raise CodeError(f"one number is needed, not {_size(value)}")
    return float(value[0, 0])


def _bounded(*shape: float) -> tuple[int, ...]:
    if not all(size >= 0 for size in shape) or prod(max(size, 1) for size in shape) > ENTRIES_MAX:
        raise CodeError(f"a matrix may have from 0 to {ENTRIES_MAX:,} entries")
    return tuple(map(int, shape))


def _size(matrix: Matrix) -> str:
    return " by ".join(map(str, matrix.shape))
