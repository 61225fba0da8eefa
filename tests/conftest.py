import os

import pytest
import structlog

# Tests run side by side; a thread pool in each would only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.brokers", "tests.servers"]

_SLOW_FIRST = (
    "tests/faults/",
    "tests/deploy/",
    "tests/flows/",
    "tests/gateclose/web/",
    "tests/test_",
)


_SERVERS = {"java", "prefect_url", "browser"}


def pytest_configure(config):
    config.addinivalue_line("markers", "server: it needs Kafka, Prefect or a browser")


@pytest.fixture(autouse=True)
def default_logging():
    """A command points the logs at a captured stream, which is closed when its test ends."""
    yield
    structlog.reset_defaults()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Files that run whole markets go first, so that no worker is left with one at the end."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if parameters.get("log_settings") == "kafka" or _SERVERS.intersection(item.fixturenames):
            item.add_marker("server")
    items.sort(key=lambda item: not item.nodeid.startswith(_SLOW_FIRST))
