"""Why an order cleared as it did and why two prices differ, in plain words with figures."""

from collections.abc import Iterator
from functools import cached_property

from clearing.audit import readable_stages
from clearing.audit.auction import check_auction
from clearing.audit.evidence import Day, Evidence
from clearing.audit.omissions import binding_is_guessed
from clearing.audit.reserves import PeriodReserves
from clearing.explain.causes import Causes
from clearing.explain.day import explain_linked
from clearing.explain.orders import OrderExplanation, explain_order
from clearing.explain.prices import PriceExplanation, explain_prices
from clearing.explain.rivals import Rivals
from clearing.settlement import stage_statements
from clearing.settlement.money import as_money
from schemas import Case, InputError, Result
from schemas.book import AnyOrder
from schemas.statement import Statement

__all__ = ["DayExplainer", "Explainer", "OrderExplanation", "PriceExplanation", "explainers"]


class Explainer:
    """Explains one auction. The case is read once, so keep this to explain many orders."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self._causes = Causes(evidence)
        self._rivals = Rivals(evidence, self._causes)
        self.auction, self.periods_sold = evidence.terms.id, evidence.terms.periods

    @property
    def periods(self) -> list["Explainer"]:
        """Those that explain prices, as for a day."""
        return [self]

    @cached_property
    def _column(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.evidence.columns.ids)}

    @cached_property
    def _statements(self) -> dict[str, Statement]:
        return stage_statements(self.evidence.case, self.evidence.result)

    def orders_of(self, participant: str) -> list[str]:
        columns = self.evidence.columns
        owned = zip(columns.ids, columns.participants, strict=False)
        return [name for name, owner in owned if owner == participant]

    def has_order(self, order: str) -> bool:
        return order in self._column

    def has_node(self, node: str) -> bool:
        return node in self.evidence.grid.node_at

    def order(self, order: str) -> OrderExplanation:
        """It shows the order's own terms, award and money, and otherwise only what is public."""
        if not self.has_order(order):
            raise InputError("unknown_order", f"auction {self.auction!r} has no order {order!r}")
        at = self._column[order]
        owner = self.evidence.columns.participants[at]
        unpaid = Statement(participant=owner, lines=(), total=as_money(0))
        statement = self._statements.get(owner, unpaid)
        return explain_order(self.evidence, self._causes, self._rivals, statement, at)

    def prices(self, source: str, sink: str) -> PriceExplanation:
        for node in (source, sink):
            if not self.has_node(node):
                raise InputError("unknown_node", f"auction {self.auction!r} has no node {node!r}")
        return explain_prices(self.evidence, self._causes, source, sink)


class DayExplainer:
    """Explains a day: a period's own order as that period does, and a linked one over them all."""

    def __init__(self, day: Day, periods: list[Explainer]) -> None:
        self._day, self.periods = day, periods
        self.auction = day.case.terms.id

    @cached_property
    def _statements(self) -> dict[str, Statement]:
        return stage_statements(self._day.case, self._day.result)

    @cached_property
    def _reserves(self) -> dict[str, PeriodReserves]:
        case = self._day.case
        return {p.periods_sold[0]: PeriodReserves(case, p.evidence) for p in self.periods}

    @cached_property
    def _of_the_day(self) -> dict[str, AnyOrder]:
        """At a relaxation's prices, a period alone cannot explain even its own energy orders."""
        case = self._day.case
        relaxed = self.periods[0].evidence.is_relaxed
        own = (each for each in case.orders if relaxed and each.type == "energy")
        orders: list[AnyOrder] = [*own, *case.reserve_offers, *self._day.spanning.values()]
        return {order.id: order for order in orders}

    def orders_of(self, participant: str) -> list[str]:
        orders: list[AnyOrder] = [*self._day.case.orders, *self._day.case.linked]
        return [order.id for order in orders if order.participant == participant]

    def has_order(self, order: str) -> bool:
        return order in self._of_the_day or any(each.has_order(order) for each in self.periods)

    def order(self, order: str) -> OrderExplanation:
        if linked := self._of_the_day.get(order):
            statement = self._statements[linked.participant]
            return explain_linked(
                self._day.case, self._day.result, linked, statement, self._reserves
            )
        return next((p for p in self.periods if p.has_order(order)), self.periods[0]).order(order)


def explainers(case: Case, result: Result) -> Iterator[Explainer | DayExplainer]:
    """One for each stage, or the only one for a one-auction case."""
    periods: list[Explainer] = []
    for stage in readable_stages(case, result):
        if isinstance(stage, list):
            raise InputError("wrong_result", f"this is not a result of this case: {stage[0]}")
        if binding_is_guessed(stage) and (found := check_auction(stage)):
            raise InputError("wrong_result", f"this result cannot be explained: {found[0]}")
        periods.append(Explainer(stage))
        if not stage.day or len(periods) == len(stage.day.case.terms.periods):
            yield DayExplainer(stage.day, periods) if stage.day else periods[0]
            periods = []
