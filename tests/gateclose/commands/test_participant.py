"""`gateclose participant`, against a real sequencer on the embedded log and on a guarded broker."""

import json
import threading
from contextlib import contextmanager
from hashlib import sha256

import pytest
from structlog.testing import capture_logs

from flows.log import LogError, LogSettings, Message, open_log
from flows.sequencer import Sequencer
from gateclose.cli import main
from schemas.market import Market
from tests.brokers import log_options

MARKET = Market.model_validate({"format": 1, "name": "m", "network": {"nodes": [{"id": "A"}]}})


@contextmanager
def sequencing(settings):
    stop = threading.Event()

    def sequence():
        while not stop.is_set():
            sequencer.step(0.05)

    with open_log(settings) as log, Sequencer(log, MARKET) as sequencer:
        thread = threading.Thread(target=sequence)
        thread.start()
        try:
            yield log
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def participant(capsys):
    def run(settings, *words, status=0):
        capsys.readouterr()
        assert main(["participant", *words, *log_options(settings)]) == status
        said = capsys.readouterr()
        if "--json" in words:
            return json.loads(said.out)
        return said.err if status else said.out

    return run


@pytest.fixture(autouse=True)
def quiet_sequencer():
    with capture_logs():
        yield


@pytest.fixture
def embedded(tmp_path):
    settings = LogSettings(data_dir=tmp_path)
    with sequencing(settings):
        yield settings


def test_the_journal_keeps_the_grants_and_only_the_tokens_hash(embedded, participant):
    added = participant(embedded, "add", "acme", "--credit-limit=10.5", "--priority=-3", "--json")
    assert added["status"] == "accepted" and "kafka" not in added
    participant(embedded, "update", "acme", "--zonal-pricing", "--priority=none")
    participant(embedded, "suspend", "acme", "--reason=margin call")
    [listed] = participant(embedded, "list", "--json")
    assert float(listed.pop("credit_limit")) == 10.5
    assert listed == {
        "name": "acme",
        "zonal_pricing": True,
        "priority": None,
        "has_token": True,
        "suspended": True,
    }
    with open_log(embedded) as log:
        stored = b"".join(each.value for topic in log.topics() for each in log.read(topic)).decode()
    assert added["token"] not in stored
    assert sha256(added["token"].encode()).hexdigest() in stored


def test_people_get_their_own_text_back(embedded, participant):
    assert "No participants yet" in participant(embedded, "list")
    assert "HTTP API token" in participant(embedded, "add", "[bold]x")
    participant(embedded, "suspend", "[bold]x")
    assert "Resumed [bold]x" in participant(embedded, "resume", "[bold]x")
    assert ["[bold]x", "active", "yes"] in map(str.split, participant(embedded, "list").split("\n"))


@pytest.mark.parametrize(
    ("words", "code"),
    [
        (["add", "acme"], "participant_exists"),
        (["add", "operator"], "bad_participant"),
        (["add", "x" * 129], "bad_participant"),
        (["add", "b", "--credit-limit=NaN"], "bad_participant"),
        (["add", "b", "--credit-limit=-1"], "bad_participant"),
        (["add", "b", "--priority=1.5"], "bad_participant"),
        (["update", "nobody"], "unknown_participant"),
        (["suspend", "nobody"], "unknown_participant"),
    ],
)
def test_bad_input_is_refused_by_name_and_changes_nothing(embedded, participant, words, code):
    participant(embedded, "add", "acme")
    assert code in participant(embedded, *words, status=2)
    assert [each["name"] for each in participant(embedded, "list", "--json")] == ["acme"]


def test_an_act_waits_in_the_log_for_a_sequencer(tmp_path, participant):
    settings = LogSettings(data_dir=tmp_path)
    assert participant(settings, "add", "early", "--wait=0.1", "--json")["status"] == "pending"
    with sequencing(settings):
        participant(settings, "add", "later")
    assert [each["name"] for each in participant(settings, "list", "--json")] == ["early", "later"]


def test_no_local_log_is_begun_where_a_market_has_run_on_kafka(tmp_path, participant):
    (tmp_path / "prefect").mkdir()
    assert "give --kafka" in participant(LogSettings(data_dir=tmp_path), "add", "acme", status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["prefect"]


def test_on_kafka_the_login_works_until_suspended_or_replaced(
    secure_settings, participant, monkeypatch
):
    def write(login):
        with monkeypatch.context() as environment:
            environment.setenv("GATECLOSE_KAFKA_USERNAME", login["username"])
            environment.setenv("GATECLOSE_KAFKA_PASSWORD", login["password"])
            with open_log(secure_settings) as own:
                own.append([Message("orders.Acme", b"{}")])

    with sequencing(secure_settings) as log:
        first = participant(secure_settings, "add", "Acme", "--json")["kafka"]
        write(first)
        participant(secure_settings, "suspend", "Acme")
        with pytest.raises(LogError, match="not_authorized"):
            write(first)
        participant(secure_settings, "resume", "Acme")
        second = participant(secure_settings, "update", "Acme", "--new-credentials", "--json")
        write(second["kafka"])
        with pytest.raises(LogError, match="authentication_failed"):
            write(first)
        assert len(list(log.read("orders.Acme"))) == 2
