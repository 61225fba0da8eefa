"""The Prefect flow of one auction, from its book to the publication of its result.

A run is given names, never a book: it reads the journal. It may start before its gate, and any
number of runs may be started for one auction, since the latest fences the others.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import structlog
from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.utilities.annotations import quote

from clearing import stage
from clearing.day.schedules import DayOutcome
from clearing.second_route import audited, by_either_route
from flows.log import Log, LogError, Message, Writer
from flows.market.cases import ClosedBook, closed_book
from flows.market.held_units import cleared_with_room
from flows.market.journal import Follower
from flows.market.outbox import period_label
from flows.market.publication import failure_messages, result_messages, take_auction
from flows.market.state import Live, State
from flows.monitoring.run_report import report
from schemas import ClearingError, GatecloseError, InputError, Result

_WAIT_POLL_S = 0.5

logger = structlog.get_logger()


@dataclass(frozen=True)
class Site:
    """What the process that hosts a run gives it."""

    log: Log
    follower: Callable[[str], AbstractContextManager[Follower]]
    abandon: Callable[[], None] = lambda: None
    """Called once an overlong clearing has been failed: a solver cannot be interrupted."""

    def state_of(self, market: str) -> State:
        """As the journal has it now, without the books."""
        with self.follower("") as follower:
            follower.catch_up()
        _check_market(follower.state, market)
        return follower.state


SITE: ContextVar[Site] = ContextVar("site")


@flow(name="clear-auction", persist_result=False, validate_parameters=False)
def clear_auction(market: str, auction: str, attempt: int) -> str:
    """Clear one auction once its gate has closed, and publish the result exactly once."""
    site = SITE.get()
    with (
        structlog.contextvars.bound_contextvars(market=market, auction=auction, period=None),
        take_auction(site.log, auction) as writer,
        site.follower(auction) as follower,
    ):
        logger.info("auction taken")
        follower.catch_up()
        _check_market(follower.state, market)
        live = follower.state.attempt_of(auction, attempt)
        if live:
            structlog.contextvars.bind_contextvars(period=period_label(live.listing))
        if live and not follower.state.can_clear(live):
            live = wait_for_gate(quote(follower), auction, attempt)
        if live is None:
            get_run_logger().info("Nothing to do: this attempt has ended, or was cancelled")
            return "nothing to do"
        ending = _Ending(market, live, writer)
        with ending.failing(follower.state.clearing_limit_s(live), site.abandon):
            book, result = _clear(follower, live, ending)
        report(market, book.closure, book.case, result)
        return "published"


def _clear(follower: Follower, live: Live, ending: "_Ending") -> tuple[ClosedBook, Result]:
    # Without quote(), Prefect would walk through every order of every argument.
    whole, loaded = load_book(quote(follower), quote(live))

    def attempt(book: ClosedBook) -> Result:
        with _as_clearing_error():
            problem = loaded if book is whole else stage.load(book.case)
        scarcity = detect_scarcity(quote(problem))
        outcome = (solve if scarcity is None else search)(quote(problem), quote(scarcity))
        result: Result = settle(quote(problem), quote(outcome))
        check(quote(book), quote(result))
        return result

    book, result = cleared_with_room(whole, lambda book: by_either_route(lambda: attempt(book)))
    publish(quote(ending), quote(book), quote(result))
    return book, result


def _step(name: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)


@_step("wait for gate")
def wait_for_gate(follower: Follower, auction: str, attempt: int) -> Live | None:
    logger.info("waiting for gate")
    state = follower.state
    while (live := state.attempt_of(auction, attempt)) and not state.can_clear(live):
        follower.poll(_WAIT_POLL_S)
    return live


@_step("load book")
def load_book(follower: Follower, live: Live) -> tuple[ClosedBook, stage.Problem]:
    with _as_clearing_error():
        book = closed_book(follower.state, live)
        problem = stage.load(book.case)
    logger.info("book loaded", orders=len(book.case.orders), holdings=len(book.case.holdings))
    return book, problem


@_step("detect scarcity")
def detect_scarcity(problem: stage.Problem) -> stage.Scarcities:
    with _as_clearing_error():
        return stage.detect_scarcity(problem)


def _solve(problem: stage.Problem, scarcity: stage.Scarcities) -> DayOutcome:
    with _as_clearing_error():
        outcome = stage.solve(problem, scarcity)
    logger.info("solved")
    return outcome


solve, search = _step("solve")(_solve), _step("search")(_solve)


@_step("settle")
def settle(problem: stage.Problem, outcome: DayOutcome) -> Result:
    with _as_clearing_error():
        result = stage.settle(problem, outcome)
    logger.info("settled")
    return result


@_step("audit")
def check(book: ClosedBook, result: Result) -> None:
    """After `settle`, since the audit checks the money too."""
    with _as_clearing_error():
        audited(book.case, result)
    logger.info("audited")


@_step("publish")
def publish(ending: "_Ending", book: ClosedBook, result: Result) -> None:
    with _as_clearing_error():
        messages = result_messages(ending.market, book, result, ending.flow_run)
    if not ending.commit(messages):
        raise ClearingError("clearing_overlong", "the result came after the attempt had failed")
    logger.info("published", uniform_price=result.uniform_price, route=result.route)


class _Ending:
    """The one commit of a run, which the clearing and its timer race for."""

    def __init__(self, market: str, live: Live, writer: Writer) -> None:
        context = FlowRunContext.get()
        self.market = market
        self.flow_run = str(context.flow_run.id) if context and context.flow_run else None
        self._live, self._writer = live, writer
        self._unused = threading.Lock()

    def commit(self, messages: list[Message]) -> bool:
        if not self._unused.acquire(blocking=False):
            return False
        self._writer.commit(messages)
        return True

    def fail(self, code: str, message: str) -> bool:
        if self._unused.locked():
            return False
        return self.commit(failure_messages(self.market, self._live, code, message, self.flow_run))

    @contextmanager
    def failing(self, limit_s: float, abandon: Callable[[], None]) -> Iterator[None]:
        """Journal a failure of the clearing. One of the log or of Prefect is for a new run."""

        def overrun() -> None:
            if self.fail("clearing_overlong", f"no result after {limit_s:g} s of clearing"):
                abandon()

        timer = threading.Timer(limit_s, overrun)
        timer.daemon = True
        timer.start()
        try:
            yield
        except GatecloseError as error:
            if not isinstance(error, LogError):
                self.fail(error.code, error.message)
            raise
        finally:
            timer.cancel()
            timer.join()


@contextmanager
def _as_clearing_error() -> Iterator[None]:
    """A fault in the clearing would come again in every run, so it fails the auction."""
    try:
        yield
    except GatecloseError:
        raise
    except Exception as error:
        logger.exception("clearing raised")
        raise ClearingError("internal_error", repr(error)) from error


def _check_market(state: State, market: str) -> None:
    if state.market.name != market:
        raise InputError("other_market", f"this worker's log is not that of {market!r}")
