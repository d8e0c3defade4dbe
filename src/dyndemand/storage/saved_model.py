"""Writing and reading a saved model: JSON, NumPy arrays and Parquet, and never a pickle."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.files import atomic, write_json, write_pieces
from dyndemand.inference.base import Estimate, Method
from dyndemand.models.base import Model
from dyndemand.panel import Panel
from dyndemand.panel.mapped import mapped
from dyndemand.panel.traits import Traits
from dyndemand.readers.dialect import Dialect
from dyndemand.storage.options import NEWER, described, restored, tupled
from dyndemand.storage.schema import ARRAYS, CLASSES, FORMAT_VERSION, MANIFEST, NAMED_ARRAYS

_MANIFEST, _TOTALS = "model.json", "totals"


class Stored(NamedTuple):
    panel: Panel
    model: Model
    inference: Method
    seed: int
    estimate: Estimate
    metrics: dict[str, Any]
    dialect: Dialect = Dialect()
    totals: Any = None  # a `Stored` of its own, for the sales beside these cards


def write(folder: Path, stored: Stored) -> None:
    require(
        not folder.exists()
        or (folder.is_dir() and ((folder / _MANIFEST).is_file() or not any(folder.iterdir()))),
        f"{folder} exists and is not a saved model, so it is left as it is. Choose another name.",
    )
    manifest = {
        "format_version": FORMAT_VERSION,
        "dyndemand_version": version("dyndemand"),
        "model": described(stored.model),
        "inference": described(stored.inference),
        "incidence_terms": (),
        "trait_names": {},
    }
    for key, attribute in MANIFEST.items():
        _put(manifest, key, _get(stored, attribute))
    flat = {key: _get(stored, attribute) for key, attribute in ARRAYS.items()}
    for prefix, attribute in NAMED_ARRAYS.items():
        flat |= {f"{prefix}.{name}": array for name, array in _get(stored, attribute).items()}
    with atomic(folder) as draft:
        draft.mkdir()
        bought = {key: flat.pop(key) for key in ARRAYS if key.startswith("purchases.")}
        arrays: dict[str, Any] = {
            key: value for key, value in flat.items() if isinstance(value, np.ndarray | np.generic)
        }
        np.savez(draft / "arrays.npz", allow_pickle=False, **arrays)
        _add_purchases(draft, stored.panel, bought)
        for key, value in flat.items():
            if isinstance(value, pd.Index):
                pd.DataFrame({"value": value}).to_parquet(draft / f"{key}.parquet", index=False)
            elif isinstance(value, pd.DataFrame):
                value.to_parquet(draft / f"{key}.parquet", index=False)
        manifest["sha256"] = {path.name: _checksum(path) for path in sorted(draft.iterdir())}
        if stored.totals:
            write(draft / _TOTALS, stored.totals)
            manifest[_TOTALS] = True
        write_json(draft / _MANIFEST, manifest)
        # Files that the user has put beside an earlier model are not ours to remove.
        for path in folder.iterdir() if folder.is_dir() else ():
            if (
                not (draft / path.name).exists()
                and path.name.removesuffix(".parquet") not in ARRAYS
                and not (path.name == _TOTALS and (path / _MANIFEST).is_file())
            ):
                path.rename(draft / path.name)


def _add_purchases(folder: Path, panel: Panel, columns: dict[str, Any]) -> None:
    """Piece by piece, since in a shared fit no process holds them all."""
    shape = (sum(panel.by_role),)
    with ZipFile(folder / "arrays.npz", "a") as archive:
        for key, column in columns.items():
            if isinstance(column, pd.Index):
                pieces = (pd.DataFrame({"value": piece}) for piece in panel.in_order(column))
                write_pieces(folder / f"{key}.parquet", pieces)
            elif column is not None:
                with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                    header = {"descr": column.dtype.str, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(file, header)
                    for piece in panel.in_order(column):
                        file.write(np.ascontiguousarray(piece, column.dtype).data)


def read(folder: Path) -> Stored:
    """`folder` holds a model, or is a run's folder with one in `model/`."""
    with _opened(folder) as (manifest, tree):
        model, method = restored(Model, manifest["model"]), restored(Method, manifest["inference"])
        parts = {name: _built(node, name) for name, node in tree.items()}
        stored = Stored(mapped(parts.pop("panel")), model, method, **parts)
    if not manifest.get(_TOTALS):
        return stored
    totals = read(_model_in(folder) / _TOTALS)
    return stored._replace(panel=replace(stored.panel, totals=totals.panel), totals=totals)


def read_panel(folder: Path) -> Panel:
    """The data of a saved model, for which its class need not be defined."""
    with _opened(folder) as (_, tree):
        return mapped(_built(tree["panel"], "panel"))


@contextmanager
def _opened(folder: Path) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the manifest and the attributes. A failure to use them is reported as damage."""
    folder = _model_in(folder)
    require(
        (folder / _MANIFEST).is_file(),
        f"There is no saved model in {folder}. Give the folder that `save` or a run has written.",
    )
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        require(manifest["format_version"] <= FORMAT_VERSION, NEWER)
        yield manifest, _attributes(folder, manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{_MANIFEST} lacks {error}" if isinstance(error, KeyError) else error
        raise damaged(folder, cause) from error


def _model_in(folder: Path) -> Path:
    is_run = not (folder / _MANIFEST).is_file() and (folder / "model" / _MANIFEST).is_file()
    return folder / "model" if is_run else folder


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(
        f"The model in {folder} is damaged ({cause}). Copy it again from where it came from, "
        "or fit it again."
    )


def _attributes(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """What the files hold, in nested dicts under the paths of the schema."""
    flat: dict[str, Any] = {}
    for name, checksum in manifest["sha256"].items():
        if _checksum(path := folder / name) != checksum:
            raise ValueError(f"{name} has changed since it was saved")
        if path.suffix == ".npz":
            with np.load(path, allow_pickle=False) as arrays:
                flat |= arrays
        elif path.stem.endswith(".raw"):
            flat[path.stem] = pd.read_parquet(path)
        else:
            flat[path.stem] = pd.Index(pd.read_parquet(path)["value"]).rename(None)
    tree: dict[str, Any] = {}
    for key, attribute in ARRAYS.items():
        _put(tree, attribute, flat.get(key))
    for prefix, attribute in NAMED_ARRAYS.items():
        named = {k.partition(".")[2]: v for k, v in flat.items() if k.startswith(f"{prefix}.")}
        _put(tree, attribute, named)
    manifest["incidence_terms"] = manifest.get("incidence_terms") or None  # empty without the stage
    for key, attribute in MANIFEST.items():
        _put(tree, attribute, tupled(_get(manifest, key)))
    return tree


def _built(node: Any, path: str) -> Any:
    if not isinstance(node, dict):
        return node
    parts = {name: _built(child, f"{path}.{name}") for name, child in node.items()}
    return CLASSES.get(path, dict)(**parts)


def _get(node: Any, path: str) -> Any:
    """The value at a dotted path, or None if a part on the way is absent."""
    for name in path.split("."):
        node = node.get(name) if isinstance(node, Mapping) else getattr(node, name)
        if node is None or (isinstance(node, Traits) and not node.raw.size):
            return None
    return node


def _put(tree: dict[str, Any], path: str, value: Any) -> None:
    """Set the value at a dotted path, unless it is None."""
    if value is not None:
        *owners, name = path.split(".")
        for owner in owners:
            tree = tree.setdefault(owner, {})
        tree[name] = value


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
