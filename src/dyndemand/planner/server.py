"""Listening on a port, and the link that leads there."""

import logging
import mimetypes
import os
import socket
from typing import Any

import waitress

from dyndemand.errors import InputError, require
from dyndemand.planner.app import MOST_BYTES, create_app
from dyndemand.planner.guards import Access
from dyndemand.planner.office import Office

_THREADS = 24  # a person's edit takes two requests at once, and the engine runs without the GIL
_EVERYWHERE = ("0.0.0.0", "::")


def listening(host: str, port: int) -> socket.socket:
    """Port 0 takes a free one. Raises InputError if the address cannot be used."""
    require(0 <= port < 2**16, f"--port is {port}. Choose one up to 65535, or 0 for any free one.")
    require(host.strip(), "--host is empty. Give this machine's name or address, or leave it out.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        number = error.errno or 0
        cause = os.strerror(number) if number > 0 else "the name is not known"
        raise InputError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another with --port or --host."
        ) from error


def link(access: Access, listener: socket.socket) -> str:
    host = socket.gethostname() if access.host in _EVERYWHERE else access.host
    if ":" in host:
        host = f"[{host}]"
    address = f"http://{host}:{listener.getsockname()[1]}/"
    return address if access.token is None else f"{address}?token={access.token}"


def server_of(office: Office, access: Access, listener: socket.socket) -> Any:
    """Its `run` serves until Ctrl-C."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may call it text/plain
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    # Flask answers a body that is a little too large in words. Waitress does not read a huge one.
    limits = {"threads": _THREADS, "max_request_body_size": 2 * MOST_BYTES}
    return waitress.create_server(create_app(office, access), sockets=[listener], **limits)
