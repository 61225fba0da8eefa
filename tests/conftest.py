import os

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


def pytest_collection_modifyitems(items):
    """Files that run whole markets go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(_SLOW_FIRST))
