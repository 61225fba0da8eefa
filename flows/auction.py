"""The Prefect flow of one auction, from its book to the publication of its result.

A run is given names, never a book: it reads the journal. It may start before its gate, and any
number of runs may be started for one auction, since the latest fences the others.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import structlog
from prefect import flow, get_run_logger

from clearing import stage
from clearing.progress import watching
from clearing.second_route import audited, by_either_route
from flows.log import Log, LogError, Message, Writer
from flows.market.cases import ClosedBook, closed_book
from flows.market.held_units import cleared_with_room
from flows.market.journal import Follower
from flows.market.outbox import period_label
from flows.market.publication import failure_messages, result_messages, take_auction
from flows.market.state import Live, State
from flows.monitoring.run_report import report
from flows.monitoring.steps import Steps
from schemas import ClearingError, GatecloseError, InputError, Result

_WAIT_POLL_S = 0.2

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
        Steps() as steps,
    ):
        logger.info("auction taken")
        follower.catch_up()
        _check_market(follower.state, market)
        live = follower.state.attempt_of(auction, attempt)
        if live:
            structlog.contextvars.bind_contextvars(period=period_label(live.listing))
        if live and not follower.state.can_clear(live):
            with steps.step("wait for gate"):
                live = _wait_for_gate(follower, auction, attempt)
        if live is None:
            get_run_logger().info("Nothing to do: this attempt has ended, or was cancelled")
            return "nothing to do"
        ending = _Ending(market, live, writer, steps.flow_run)
        with ending.failing(follower.state.clearing_limit_s(live), site.abandon):
            book, result = _clear(steps, follower.state, live)
            _publish(steps, ending, book, result)
        report(market, book.closure, book.case, result)
        return "published"


def _wait_for_gate(follower: Follower, auction: str, attempt: int) -> Live | None:
    logger.info("waiting for gate")
    state = follower.state
    while (live := state.attempt_of(auction, attempt)) and not state.can_clear(live):
        if not follower.poll(_WAIT_POLL_S):
            state.books[auction].encode()
    return live


def _clear(steps: Steps, state: State, live: Live) -> tuple[ClosedBook, Result]:
    with steps.step("load book"), _as_clearing_error():
        whole = closed_book(state, live)
        loaded = stage.load(whole.case)
    logger.info("book loaded", orders=len(whole.case.orders), holdings=len(whole.case.holdings))

    def attempt(book: ClosedBook) -> Result:
        with steps.step("detect scarcity"), _as_clearing_error():
            problem = loaded if book is whole else stage.load(book.case)
            scarcity = stage.detect_scarcity(problem)
        with (
            steps.step("solve" if scarcity is None else "search"),
            _as_clearing_error(),
            watching(lambda progress: get_run_logger().info("%s", progress)),
        ):
            outcome = stage.solve(problem, scarcity)
        logger.info("solved")
        with steps.step("settle"), _as_clearing_error():
            result = stage.settle(problem, outcome)
        logger.info("settled")
        with steps.step("audit"), _as_clearing_error():  # last, since it checks the money too
            audited(book.case, result)
        logger.info("audited")
        return result

    return cleared_with_room(whole, lambda book: by_either_route(lambda: attempt(book)))


def _publish(steps: Steps, ending: "_Ending", book: ClosedBook, result: Result) -> None:
    with steps.step("publish"):
        with _as_clearing_error():
            messages = result_messages(ending.market, book, result, ending.flow_run)
        if not ending.commit(messages):
            raise ClearingError("clearing_overlong", "the result came after the attempt had failed")
    logger.info("published", uniform_price=result.uniform_price, route=result.route)


class _Ending:
    """The one commit of a run, which the clearing and its timer race for."""

    def __init__(self, market: str, live: Live, writer: Writer, flow_run: str | None) -> None:
        self.market, self.flow_run = market, flow_run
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
