"""The real main loop meets a record that is dated a day ahead."""

import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from flows.live import main_loop
from flows.log import LogSettings, open_log
from flows.market.history import Witness
from flows.market.journal import published
from flows.monitoring.health import Health
from gateclose.cli import main
from gateclose.commands import control
from schemas.outputs import Gate
from tests.flows.commands import eventually
from tests.flows.floor import in_seconds, market

TOMORROW = """
INSERT INTO records SELECT topic, position + 1, time_ms + 86400000, key, value FROM records
WHERE topic = (SELECT id FROM topics WHERE name = 'heartbeats') ORDER BY position DESC LIMIT 1;
UPDATE topics SET end_offset = end_offset + 1 WHERE name = 'heartbeats';
"""


@pytest.mark.parametrize("ends_first", [False, True])
def test_an_idle_market_notices_is_not_ready_and_goes_on_when_told(
    tmp_path, monkeypatch, ends_first
):
    """The command frees the log's clock, so the halt may end before the operator's word arrives."""
    exchange = control.exchange

    def late_exchange(*arguments):
        eventually(health.is_ready, 60)
        return exchange(*arguments)

    if ends_first:
        monkeypatch.setattr(control, "exchange", late_exchange)
    monkeypatch.setattr(main_loop, "collect_seldom", lambda: None)
    monkeypatch.setattr("flows.monitoring.diagnostics.configure_logs", lambda: None)
    stage = {"name": "rt", "stage": "real_time", "design": "jetra"}
    times = {"opens": {"minutes_before": 240}, "gate": {"minutes_before": 30}}
    settings, health, stop = LogSettings(data_dir=tmp_path), Health(), threading.Event()
    with open_log(settings) as log:
        terms = market(stages=[stage | times])
        live = main_loop.LiveMarket(log, terms, 1, health, Witness(settings))
        thread = threading.Thread(target=live.run, args=(SimpleNamespace(want=id), stop))
        thread.start()
        try:
            eventually(health.is_ready)
            with closing(sqlite3.connect(tmp_path / "log.sqlite", 60)) as database:
                database.executescript(f"BEGIN IMMEDIATE; {TOMORROW} COMMIT")
            eventually(lambda: health.status() == "halted", 60)
            assert health.is_alive() and not health.is_ready()
            assert main(["control", "proceed", f"--data-dir={tmp_path}"]) == 0
            eventually(health.is_ready, 60)
        finally:
            stop.set()
            thread.join()
        closed = [each for each in published(log, "gates", Gate) if each.state == "closed"]
        assert all(each.gate <= in_seconds(0) for each in closed)
