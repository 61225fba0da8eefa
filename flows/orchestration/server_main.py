"""The process of our own Prefect server: `python -m flows.orchestration.server_main HOME PORT`."""

import asyncio
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from flows.orchestration.children import collect_seldom, stop_with_parent
from flows.orchestration.server import FOR_EVER_S, HOST, RECORD_EVERY_S, locked

_AT_REST_S = RECORD_EVERY_S + 0.2
_REST_WAIT_S = 10.0


def prepare_app(home: Path) -> FastAPI:
    """Prefect's server on a database that is ready. It stops only once its records are written."""
    from prefect.server.api.server import create_app

    _create_database(home)
    app = create_app()
    services = app.router.lifespan_context

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with services(app):
            yield
            await _database_at_rest()

    app.router.lifespan_context = lifespan
    return app


def _create_database(home: Path) -> None:
    """A first migration that was killed half-way could never be finished, so it starts afresh."""
    from prefect.server.database import provide_database_interface

    unfinished = home / "prefect.db.unfinished"
    if unfinished.exists():
        for suffix in ("", "-wal", "-shm"):
            (home / f"prefect.db{suffix}").unlink(missing_ok=True)
    if not (home / "prefect.db").exists():
        unfinished.touch()
        (home / "memo_store.toml").unlink(missing_ok=True)  # it says which blocks are registered
        asyncio.run(provide_database_interface().create_db())
        unfinished.unlink()


async def _database_at_rest() -> None:
    """Prefect stops its recorder of task runs by cancelling it, even in the middle of a write.

    That logs a traceback, and drops the events that the recorder has yet to take.
    """
    from prefect.server.database import provide_database_interface
    from sqlalchemy import QueuePool

    pool = (await provide_database_interface().engine()).pool
    started = used = time.monotonic()
    while time.monotonic() < min(used + _AT_REST_S, started + _REST_WAIT_S):
        await asyncio.sleep(0.005)
        if isinstance(pool, QueuePool) and pool.checkedout():
            used = time.monotonic()


def main(home: Path, port: int) -> None:
    stop_with_parent()
    collect_seldom()
    with locked(home / "server.lock", FOR_EVER_S):
        app = prepare_app(home)
        uvicorn.run(app, host=HOST, port=port, log_level="warning", timeout_graceful_shutdown=5)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
