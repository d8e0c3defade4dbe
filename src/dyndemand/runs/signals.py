"""Stopping in good order, whichever signal asks for it."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# `make` and `timeout` pass on a signal that their child has had already. The second must not cut
# short the clearing up after the first.
_ECHO_SECONDS = 2.0


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.exit_code = 128 + number


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise Stopped on Ctrl-C, SIGTERM or SIGHUP.

    A signal that is ignored or has a handler stays as it is: nohup relies on that.
    """
    free = list(filter(_is_free, _SIGNALS))
    if not free or threading.current_thread() is not threading.main_thread():
        yield
        return
    received, deaf_until, usual_hook = 0, 0.0, sys.unraisablehook

    def stop(number: int, _: object) -> None:
        nonlocal received, deaf_until
        if time.monotonic() >= deaf_until:
            received, deaf_until = number, time.monotonic() + _ECHO_SECONDS
            raise Stopped(number)

    def send_again(lost: Any) -> None:
        """Python drops an exception that falls into a finaliser, and JAX has many."""
        nonlocal deaf_until
        if not isinstance(lost.exc_value, Stopped):
            usual_hook(lost)
            return
        deaf_until = 0.0
        threading.Timer(0.05, signal.raise_signal, [received]).start()

    before = {number: signal.signal(number, stop) for number in free}
    sys.unraisablehook = send_again
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if not received:
            raise
        raise Stopped(received) from error  # a library may have made an error of its own of it
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)


def _is_free(number: int) -> bool:
    """Submitit's handler only logs SIGTERM, so a cancelled job would run on until it is killed."""
    handler = signal.getsignal(number)
    of_submitit = getattr(handler, "__module__", "").startswith("submitit.")
    return handler in (signal.SIG_DFL, signal.default_int_handler) or of_submitit


def was_stopped(error: BaseException | None) -> bool:
    """Whether the error is an interruption, or arose from one."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
