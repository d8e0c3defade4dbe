"""One fit on several processes. The first runs the job, and the others help."""

import os
import re
import sys
from typing import NoReturn

import jax

from dyndemand.errors import DyndemandError, InputError, require
from dyndemand.inference import SVI
from dyndemand.inference.provenance import key_of
from dyndemand.inference.variational import sharded
from dyndemand.inference.variational.messages import Processes, receive, send
from dyndemand.models import MODELS
from dyndemand.runs import launch, shares
from dyndemand.runs.compiled import keep_compiled_programs
from dyndemand.runs.launchers import network
from dyndemand.runs.launchers.srun import Place, place_in_step
from dyndemand.runs.tracking.address import redact


def train_together(
    overrides: list[str], sweep: bool, address: str | None, count: int | None, rank: int | None
) -> None:
    require(
        not sweep and not launch.is_sweep(overrides),
        "--coordinator shares one fit, not a sweep. For a sweep, choose a hydra/launcher.",
    )
    config = launch.configured(overrides)
    require(isinstance(config.inference, SVI), "--coordinator needs inference=svi.")
    require(type(config.model) in MODELS.values(), "--coordinator needs a built-in model.")
    keep_compiled_programs()
    _join(address or "", count, rank)
    try:
        if jax.process_index() == 0:
            send(key_of())
            launch.train(overrides, sweep=False)
        else:
            require(
                receive() == key_of(),
                "Process 0 has other versions of dyndemand or its libraries. Install the same.",
            )
            if panel := shares.own_share(config):
                shares.assist(config, panel)
            else:
                sharded.follow(*sharded.received())
                Processes().part()
    except DyndemandError as error:
        _leave(f"Error: {redact(str(error))}", 1)
    except KeyboardInterrupt as stop:
        _leave("Interrupted.", getattr(stop, "exit_code", 130))
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        _leave("The other processes will stop too.", 1)


def _join(address: str, count: int | None, rank: int | None) -> None:
    port = re.fullmatch(r"(.+):([0-9]+)", address)
    require(
        port and 0 < int(port[2]) < 2**16,
        "Give --coordinator as HOST:PORT, with the host of process 0 and a free port there.",
    )
    assert port
    network.join(port[1], int(port[2]), _place(count, rank))


def _place(count: int | None, rank: int | None) -> Place:
    if count is None and rank is None and (place := place_in_step()):
        return place
    if count is not None and rank is not None and count > 1 and 0 <= rank < count:
        return Place(count, rank)
    raise InputError(
        "Outside srun, give --processes N with N of 2 or more, and --rank from 0 to N − 1."
    )


def _leave(message: str, code: int) -> NoReturn:
    """An ordinary exit would wait for the other processes, which are waiting for this one."""
    print(message, file=sys.stderr, flush=True)
    os._exit(code)
