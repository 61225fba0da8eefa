"""Reading an `Orders` event so that a malformed order costs only itself."""

from typing import Any

from pydantic import ValidationError

from schemas import InputError
from schemas.base import NAME_LENGTH_MAX
from schemas.book import SentOrder, sent_kind_of
from schemas.events import problems, read_data
from schemas.inputs import BATCH_ORDERS_MAX, Orders
from schemas.outputs import Refusal

_LISTS = ("replace", "submit")


def read_orders(data: Any) -> tuple[Orders, list[Refusal]]:
    """The event without its malformed orders, and a refusal for each of those."""
    fields = data if isinstance(data, dict) else {}
    lists = {key: fields[key] for key in _LISTS if isinstance(fields.get(key), list)}
    if sum(map(len, lists.values())) > BATCH_ORDERS_MAX:
        raise InputError("too_many_orders", f"an event takes at most {BATCH_ORDERS_MAX:,} orders")
    try:
        return read_data(Orders, data), []
    except InputError:
        if not lists:
            raise
    sound: dict[str, list[SentOrder]] = {key: [] for key in lists}
    refusals = []
    for key, items in lists.items():
        for at, item in enumerate(items):
            try:
                sound[key].append(sent_kind_of(item).model_validate(item))
            except ValidationError as error:
                name = item.get("id") if isinstance(item, dict) else None
                order = str(name)[:NAME_LENGTH_MAX] if isinstance(name, str | int) else None
                message = f"{key}[{at}]: {problems(error)}"
                refusals.append(Refusal(order=order, code="invalid_order", message=message))
    return read_data(Orders, data | sound), refusals
