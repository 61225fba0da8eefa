"""The base model and the bounded scalar types that every schema is built from."""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

NAME_LENGTH_MAX = 128
QUANTITY_MAX_MW = 1e7
PRICE_MAX = 1e7


class Model(BaseModel):
    """Frozen, finite and closed: a misspelt field is an error, never a silent default."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )


Name = Annotated[
    str,
    StringConstraints(min_length=1, max_length=NAME_LENGTH_MAX, pattern=r"^[^\x00-\x1f\x7f]*$"),
]
Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Price = Annotated[float, Field(strict=True, ge=-PRICE_MAX, le=PRICE_MAX)]
Megawatts = Annotated[float, Field(strict=True, ge=0, le=QUANTITY_MAX_MW)]
Money = Annotated[Decimal, Field(decimal_places=2)]


def require_unique(what: str, ids: Iterable[str]) -> None:
    """Raise a ValueError that names the first id to occur twice."""
    for name, count in Counter(ids).items():
        if count > 1:
            raise ValueError(f"{what} id {name!r} is used {count} times")
