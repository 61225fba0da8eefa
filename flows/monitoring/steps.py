"""The steps of a flow run, shown as its Prefect tasks without ever holding it up.

Prefect's own tasks take longer to start and end than a book takes to clear. A step here only notes
its times. Prefect hears of it when the run is over, or as soon as some step turns out to be slow.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, Self
from uuid import UUID, uuid4

import structlog
from prefect.client.schemas.objects import State, TaskRun
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed, Running
from prefect.utilities.engine import emit_task_run_state_change_event

SLOW = timedelta(seconds=1)

_now = partial(datetime.now, UTC)


@dataclass
class _Step:
    name: str
    start: datetime = field(default_factory=_now)
    end: datetime | None = None
    failure: str | None = None
    id: UUID = field(default_factory=uuid4)
    told: State[Any] | None = None

    def state(self) -> State[Any]:
        if (end := self.end) is None:
            return Running(timestamp=self.start)
        return (Failed if self.failure else Completed)(timestamp=end, message=self.failure)


class Steps:
    """Entered once, within a flow run."""

    def __init__(self) -> None:
        context = FlowRunContext.get()
        self.flow_run = str(context.flow_run.id) if context and context.flow_run else None
        self._steps: list[_Step] = []
        self._over = threading.Event()
        self._watcher = threading.Thread(target=copy_context().run, args=[self._watch], daemon=True)

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._watcher.join()
        self._tell()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        self._steps.append(step := _Step(name))
        try:
            yield
        except BaseException as error:
            step.failure = f"{type(error).__name__}: {error}"
            raise
        finally:
            step.end = _now()

    def _watch(self) -> None:
        while not self._over.wait(SLOW.total_seconds() / 2):
            if any(step.end is None and _now() - step.start > SLOW for step in self._steps[-1:]):
                self._tell()

    def _tell(self) -> None:
        try:
            for step in self._steps.copy():
                state = step.state()
                if step.told is None or step.told.type != state.type:
                    emit_task_run_state_change_event(self._task_run(step, state), step.told, state)
                    step.told = state
        except Exception as error:  # Prefect's client raises many kinds
            structlog.get_logger().warning("steps not reported", cause=repr(error))

    def _task_run(self, step: _Step, state: State[Any]) -> TaskRun:
        return TaskRun(
            id=step.id,
            name=step.name,
            flow_run_id=UUID(self.flow_run),
            task_key=step.name,
            dynamic_key=str(step.id),
            run_count=1,
            flow_run_run_count=1,
            expected_start_time=step.start,
            start_time=step.start,
            end_time=state.timestamp if state.is_final() else None,
            total_run_time=state.timestamp - step.start,
        )
