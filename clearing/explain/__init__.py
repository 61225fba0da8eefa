"""Why an order cleared as it did and why two prices differ, in plain words with figures."""

from collections.abc import Iterator
from functools import cached_property

from clearing.audit import readable_stages
from clearing.audit.auction import check_auction
from clearing.audit.evidence import Evidence
from clearing.audit.omissions import binding_is_guessed
from clearing.explain.causes import Causes
from clearing.explain.orders import OrderExplanation, explain_order
from clearing.explain.prices import PriceExplanation, explain_prices
from clearing.explain.rivals import Rivals
from clearing.settlement import stage_statements
from clearing.settlement.money import as_money
from schemas import Case, InputError, Result
from schemas.statement import Statement

__all__ = ["Explainer", "OrderExplanation", "PriceExplanation", "explainers"]


class Explainer:
    """Explains one auction. The case is read once, so keep this to explain many orders."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._causes = Causes(evidence)
        self._rivals = Rivals(evidence, self._causes)
        self.auction = evidence.terms.id

    @cached_property
    def _column(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self._evidence.columns.ids)}

    @cached_property
    def _statements(self) -> dict[str, Statement]:
        return stage_statements(self._evidence.case, self._evidence.result)

    def orders_of(self, participant: str) -> list[str]:
        columns = self._evidence.columns
        owned = zip(columns.ids, columns.participants, strict=False)
        return [name for name, owner in owned if owner == participant]

    def has_order(self, order: str) -> bool:
        return order in self._column

    def has_node(self, node: str) -> bool:
        return node in self._evidence.grid.node_at

    def order(self, order: str) -> OrderExplanation:
        """It shows the order's own terms, award and money, and otherwise only what is public."""
        if not self.has_order(order):
            raise InputError("unknown_order", f"auction {self.auction!r} has no order {order!r}")
        at = self._column[order]
        owner = self._evidence.columns.participants[at]
        unpaid = Statement(participant=owner, lines=(), total=as_money(0))
        statement = self._statements.get(owner, unpaid)
        return explain_order(self._evidence, self._causes, self._rivals, statement, at)

    def prices(self, source: str, sink: str) -> PriceExplanation:
        for node in (source, sink):
            if not self.has_node(node):
                raise InputError("unknown_node", f"auction {self.auction!r} has no node {node!r}")
        return explain_prices(self._evidence, self._causes, source, sink)


def explainers(case: Case, result: Result) -> Iterator[Explainer]:
    """One for each stage, or the only one for a one-auction case."""
    for stage in readable_stages(case, result):
        if isinstance(stage, list):
            raise InputError("wrong_result", f"this is not a result of this case: {stage[0]}")
        if binding_is_guessed(stage) and (found := check_auction(stage)):
            raise InputError("wrong_result", f"this result cannot be explained: {found[0]}")
        yield Explainer(stage)
