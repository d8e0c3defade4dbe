"""Writing files and folders so that they appear whole or not at all."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    """A top-level folder of the repository, which the wheel carries inside the package."""
    in_wheel = PACKAGE / folder
    return in_wheel if in_wheel.is_dir() else PACKAGE.parents[1] / folder


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft path. The file or folder written there replaces `path` on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{path.name}")
    replaced = draft.with_name(f"{draft.name}.old")
    try:
        yield draft
        if path.is_dir() and draft.is_dir():
            path.rename(replaced)  # a folder cannot be renamed over another
        draft.replace(path)
    finally:
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        remove(draft)
        remove(replaced)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write Parquet if the name ends in .parquet, and CSV otherwise."""
    with atomic(path) as draft:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(draft, index=False)
        else:
            _without_formulas(table).to_csv(draft, index=False)


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    table = table.copy()
    for name in table.select_dtypes(["object", "string", "category"]):
        text = table[name].astype("str")
        formula = text.str.match(r"[=+\-@\t\r]") & ~text.str.fullmatch(r"[+-]?\d+(\.\d+)?")
        table[name] = text.mask(formula, "'" + text)
    return table
