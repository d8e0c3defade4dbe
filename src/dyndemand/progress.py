"""Progress: a bar or a spinner on a terminal, and a few plain lines anywhere else."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger(__name__)

_PATIENCE, _AGAIN = 1.5, 10  # seconds before a step is shown, and between the lines of a log


@contextmanager
def working(title: str, *, animated: bool = True) -> Iterator[None]:
    """Show a step if it takes long. One that may ask the user something is not `animated`."""
    done, began = threading.Event(), time.perf_counter()

    def show() -> None:
        if done.wait(_PATIENCE):
            return
        if animated and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

            columns = SpinnerColumn(), TextColumn(title), TimeElapsedColumn()
            redirect: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
            with Progress(
                *columns, console=Console(stderr=True), transient=True, **redirect
            ) as spinner:
                spinner.add_task("")
                done.wait()
            return
        log.info("%s ...", title)
        while animated and not done.wait(_AGAIN):
            log.info("%s, %.0f s so far", title, time.perf_counter() - began)

    (watch := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        watch.join()


@contextmanager
def shown_on_stderr() -> Iterator[None]:
    """For commands that keep no log."""
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, float, float], None]]:
    """Yield a function that takes the step, the smoothed ELBO and the share that is done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    shown = console.is_terminal or console.is_jupyter
    columns = (
        TextColumn(title),
        BarColumn(),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
    )
    next_line = 0
    with Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task("compiling", total=1)

        def report(step: int, elbo: float, done: float) -> None:
            nonlocal next_line
            status = f"step {step:,}, ELBO {elbo:,.0f}"
            bar.update(task, description=status, completed=done)
            if step >= next_line:
                next_line = 2 * step
                log.info("%s: %s", title, status, extra={"on_progress_bar": shown})

        yield report
