"""Health checks for containers that have no curl. The exit status is 0 if the target is well.

python -m deploy.probe http://HOST:PORT/PATH     it answers with success
python -m deploy.probe tls://HOST:PORT CA_FILE   it completes a handshake
python -m deploy.probe worker://POOL             Prefect has lately heard from this host's worker
"""

import base64
import json
import os
import socket
import ssl
import sys
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

TIMEOUT_S = 4
SILENCE = timedelta(seconds=30)


def probe(target: str, authority: str | None = None) -> None:
    place = urlsplit(target)
    if place.scheme == "tls":
        with socket.create_connection((place.hostname, place.port or 0), TIMEOUT_S) as plain:
            context = ssl.create_default_context(cafile=authority)
            context.wrap_socket(plain, server_hostname=place.hostname).close()
    elif place.scheme == "worker":
        _probe_worker(place.netloc)
    else:
        _fetch(Request(target))


def _probe_worker(pool: str) -> None:
    login = base64.b64encode(os.environ.get("PREFECT_API_AUTH_STRING", "").encode()).decode()
    recent = {"last_heartbeat_time": {"after_": (datetime.now(UTC) - SILENCE).isoformat()}}
    request = Request(
        f"{os.environ['PREFECT_API_URL']}/work_pools/{pool}/workers/filter",
        json.dumps({"workers": recent}).encode(),
        {"Authorization": f"Basic {login}", "Content-Type": "application/json"},
    )
    names = [worker["name"] for worker in json.loads(_fetch(request))]
    if not any(name.startswith(f"{socket.gethostname()}-") for name in names):
        raise OSError("Prefect has not heard from this host's worker")


def _fetch(request: Request) -> bytes:
    with build_opener(ProxyHandler({})).open(request, timeout=TIMEOUT_S) as answer:
        return bytes(answer.read())


if __name__ == "__main__":
    try:
        probe(*sys.argv[1:3])
    except OSError as error:
        sys.exit(f"{sys.argv[1]}: {error}")
