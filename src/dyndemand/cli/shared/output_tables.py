"""Writing a command's tables to the folder that the user names."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from dyndemand.errors import InputError, require

if TYPE_CHECKING:
    import pandas as pd

    from dyndemand.api import Fit
    from dyndemand.panel import Panel


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    require(folder.is_dir() or not folder.exists(), f"{folder} is a file. Name a folder.")
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from error


def require_apart(source: object, what: str, folder: Path, tables: Iterable[str]) -> None:
    """Raises InputError if one of the tables would be written over the source."""
    if isinstance(source, str | PathLike):
        require(
            Path(source).expanduser().resolve()
            not in [(folder / f"{name}.csv").resolve() for name in tables],
            f"The results would replace the {what} in {source}. Choose another folder.",
        )


def doubts_about(fit: "Fit", own: Iterable[str], categories: Iterable[object]) -> list[str]:
    """An answer's own warnings, and those of the fit that concern its categories."""
    return list(dict.fromkeys((*own, *fit.warnings(categories))))


def write_tables(folder: Path, tables: Mapping[str, "pd.DataFrame"], panel: "Panel") -> str:
    """Returns the names of the files."""
    from dyndemand.files import write_table

    for name, table in tables.items():
        write_table(folder / f"{name}.csv", panel.described(table))
    return ", ".join(f"{name}.csv" for name in tables)
