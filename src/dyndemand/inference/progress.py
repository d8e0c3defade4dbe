"""A progress bar on a terminal, and a few plain lines in a log."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

log = logging.getLogger(__name__)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, float, float], None]]:
    """Yield a function that takes the step, the smoothed ELBO and the share that is done."""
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
