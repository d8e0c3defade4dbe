"""Joining the processes of a shared fit, at addresses where the others can reach them.

Debian and Ubuntu resolve a machine's own name to 127.0.1.1. Left alone, JAX would listen there, and
would tell the other machines to call it there.
"""

import socket
from contextlib import suppress
from ipaddress import ip_address

import jax
from jax._src import distributed, xla_bridge
from jax._src.lib import _jax

from dyndemand.errors import InputError
from dyndemand.runs.launchers.srun import Place

_PATIENCE = 300_000  # milliseconds


def join(host: str, port: int, place: Place) -> None:
    found = _resolved(host)
    own_name = _is_loopback(found) and not _is_loopback(host)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.distributed.initialize(
        f"{host}:{port}",
        place.processes,
        place.rank,
        local_device_ids=place.gpus,
        cluster_detection_method="deactivate",
        coordinator_bind_address=f"[::]:{port}" if own_name else f"{host}:{port}",
    )
    collectives = _jax.make_gloo_tcp_collectives(
        distributed.global_state.client, hostname=_own_address(found, port)
    )
    xla_bridge.register_backend_factory(
        "cpu", lambda: xla_bridge.make_cpu_client(collectives), priority=0, fail_quietly=False
    )


def _own_address(coordinator: str, port: int) -> str:
    """On the way to process 0, whose address only the other machines may know."""
    state = distributed.global_state
    assert state.client
    state.client.key_value_set(f"coordinator/{state.process_id}", coordinator)
    seen = (
        state.client.blocking_key_value_get(f"coordinator/{rank}", _PATIENCE)
        for rank in range(state.num_processes)
    )
    target = next((address for address in seen if not _is_loopback(address)), coordinator)
    family = socket.AF_INET6 if ":" in target else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as route:
        route.connect((target, port))  # this picks a route, and sends nothing
        return route.getsockname()[0]


def _resolved(host: str) -> str:
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(
            f"This machine knows no host called {host}. Give --coordinator the name or the IP "
            "address of the machine of process 0."
        ) from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.strip("[]")).is_loopback
    return host == "localhost"
