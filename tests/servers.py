"""The real Prefect server that tests share."""

import os

import pytest

from flows.orchestration.server import HOST, free_port, running_server


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    """One real Prefect server for the test process: a new one takes many seconds to start."""
    if url := os.environ.get("PREFECT_API_URL"):
        yield url
        return
    url = f"http://{HOST}:{free_port()}/api"
    with running_server(tmp_path_factory.mktemp("prefect"), url) as prefect:
        prefect.wait_until_up()
        yield url
