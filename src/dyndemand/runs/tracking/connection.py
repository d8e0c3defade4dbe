"""Whether a store answers. MLflow itself waits for minutes before it gives up."""

import os
import socket
import threading
from http.client import HTTPException
from ssl import SSLError
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import build_opener

from dyndemand.errors import StoreError
from dyndemand.runs.tracking.address import database, redact
from dyndemand.runs.tracking.endpoint import Endpoint, endpoint_of

_PATIENCE = 5  # seconds, unless the user has told MLflow how long to wait
_QUESTION = "/api/2.0/mlflow/experiments/get?experiment_id=0"
_NO_SERVER_BEHIND_PROXY = (502, 503, 504)


def require_answer(uri: str) -> None:
    """Raises StoreError within seconds if the store is down."""
    given = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
    seconds = int(given) if given.isdecimal() else _PATIENCE
    try:
        endpoint = endpoint_of(uri)
    except ValueError as error:
        raise StoreError(redact(uri), str(error)) from None
    causes: list[str | None] = []

    def ask() -> None:
        causes.append(_ask(uri, endpoint, 2 * seconds))

    # A thread, since a socket's timeout covers neither looking up a name nor an answer that drips.
    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(seconds)
    if cause := causes[0] if causes else f"no answer in {seconds} s":
        raise StoreError(redact(uri), redact(cause))


def _ask(uri: str, endpoint: Endpoint | None, timeout: float) -> str | None:
    """Why the store is down. Any answer will do, so no password is sent."""
    if file := database(uri):
        return "it is a folder" if file.is_dir() else None
    scheme, _, rest = uri.partition("://")
    place = rest.rpartition("@")[2]
    try:
        if scheme in ("http", "https"):
            url = f"{scheme}://{place.rstrip('/')}{_QUESTION}"
            build_opener().open(url, timeout=timeout).close()
        elif isinstance(endpoint, tuple):
            socket.create_connection(endpoint, timeout).close()
        elif endpoint and hasattr(socket, "AF_UNIX"):
            with socket.socket(socket.AF_UNIX) as local:
                local.settimeout(timeout)
                local.connect(endpoint)
    except HTTPError as answer:
        if answer.code == 403 and b"Invalid Host" in answer.read(1000):
            host = urlsplit(f"//{place}").netloc
            return (
                f"the server refuses the name {host}; start it with `mlflow server --host 0.0.0.0 "
                f"--allowed-hosts {host}`"
            )
        return str(answer) if answer.code in _NO_SERVER_BEHIND_PROXY else None
    except (OSError, HTTPException, ValueError) as error:
        reason = error.reason if isinstance(error, URLError) else error
        if not isinstance(reason, SSLError):  # MLflow has its own settings for certificates
            return getattr(reason, "strerror", None) or str(reason)
    return None
