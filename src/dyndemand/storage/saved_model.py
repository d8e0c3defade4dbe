"""The format of a saved model: JSON, NumPy arrays and Parquet, and never a pickle."""

import hashlib
import json
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.files import atomic, write_json
from dyndemand.inference import METHODS
from dyndemand.inference.base import Estimate, Method, Posterior
from dyndemand.models import MODELS
from dyndemand.models.base import Model
from dyndemand.models.incidence import Incidence
from dyndemand.panel import Catalog, Panel, Purchases, Shelves
from dyndemand.panel.mapped import mapped
from dyndemand.panel.traits import Traits
from dyndemand.readers.dialect import Dialect

FORMAT_VERSION = 1
_MANIFEST = "model.json"
_TRAITS = ("demographics", "attributes")
_OPTIONAL_FILES = (
    *("panel.labels.parquet", "incidence.time.parquet"),
    *(f"{name}.{part}.parquet" for name in _TRAITS for part in ("raw", "level_names")),
)


class Stored(NamedTuple):
    panel: Panel
    model: Model
    inference: Method
    seed: int
    estimate: Estimate
    metrics: dict[str, Any]
    dialect: Dialect = Dialect()


def write(folder: Path, stored: Stored) -> None:
    require(
        not folder.exists()
        or (folder.is_dir() and ((folder / _MANIFEST).is_file() or not any(folder.iterdir()))),
        f"{folder} exists and is not a saved model, so it is left as it is. Choose another name.",
    )
    panel, estimate = stored.panel, stored.estimate
    traits = {name: getattr(panel, name) for name in _TRAITS if getattr(panel, name).raw.size}
    parts: dict[str, Any] = {
        "panel": {"consumers": panel.consumers, "labels": panel.labels},
        **{name: _fields(table) for name, table in traits.items()},
        **{name: _fields(getattr(panel, name)) for name in ("catalog", "shelves", "purchases")},
        **_fields(estimate.posterior),
        "trace": {"steps": estimate.steps, "elbo": estimate.elbo},
        "instruments": panel.instruments,
        "incidence": _fields(estimate.incidence) if estimate.incidence else {},
    }
    flat = {f"{part}.{name}": value for part in parts for name, value in parts[part].items()}
    with atomic(folder) as draft:
        draft.mkdir()
        arrays: dict[str, Any] = {
            key: value for key, value in flat.items() if isinstance(value, np.ndarray | np.generic)
        }
        np.savez(draft / "arrays.npz", allow_pickle=False, **arrays)
        for key, value in flat.items():
            if isinstance(value, pd.Index):
                pd.DataFrame({"value": value}).to_parquet(draft / f"{key}.parquet", index=False)
            elif isinstance(value, pd.DataFrame):
                value.to_parquet(draft / f"{key}.parquet", index=False)
        manifest = {
            "format_version": FORMAT_VERSION,
            "dyndemand_version": version("dyndemand"),
            "model": {"name": stored.model.name, **asdict(stored.model)},
            "inference": {"name": stored.inference.name, **asdict(stored.inference)},
            "seed": stored.seed,
            "shelf_names": panel.shelves.names,
            "incidence_terms": estimate.incidence.terms if estimate.incidence else (),
            "trait_names": {name: table.names for name, table in traits.items()},
            "clock": panel.clock,
            "dialect": asdict(stored.dialect),
            "notes": panel.notes,
            "diagnostics": estimate.diagnostics,
            "warnings": estimate.warnings,
            "metrics": stored.metrics,
            "sha256": {path.name: _checksum(path) for path in sorted(draft.iterdir())},
        }
        write_json(draft / _MANIFEST, manifest)
        # Files that the user has put beside an earlier model are not ours to remove.
        for path in folder.iterdir() if folder.is_dir() else ():
            if not (draft / path.name).exists() and path.name not in _OPTIONAL_FILES:
                path.rename(draft / path.name)


def read(folder: Path) -> Stored:
    """`folder` holds a model, or is a run's folder with one in `model/`."""
    if not (folder / _MANIFEST).is_file() and (folder / "model" / _MANIFEST).is_file():
        folder = folder / "model"
    require(
        (folder / _MANIFEST).is_file(),
        f"There is no saved model in {folder}. Give the folder that `save` or a run has written.",
    )
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        require(
            manifest["format_version"] <= FORMAT_VERSION
            and _is_known(MODELS, manifest["model"])
            and _is_known(METHODS, manifest["inference"]),
            f"The model in {folder} was saved by a newer dyndemand than this one. "
            "Upgrade dyndemand to open it.",
        )
        return _read_version_1(folder, manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{_MANIFEST} lacks {error}" if isinstance(error, KeyError) else error
        raise damaged(folder, cause) from error


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(
        f"The model in {folder} is damaged ({cause}). Copy it again from where it came from, "
        "or fit it again."
    )


def _read_version_1(folder: Path, manifest: dict[str, Any]) -> Stored:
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

    def part(name: str) -> dict[str, Any]:
        return {k.partition(".")[2]: v for k, v in flat.items() if k.startswith(f"{name}.")}

    traits: dict[str, Any] = {
        name: Traits(names=tuple(names), **part(name))
        for name, names in manifest["trait_names"].items()
    }
    panel = Panel(
        catalog=Catalog(**part("catalog")),
        shelves=Shelves(names=tuple(manifest["shelf_names"]), **part("shelves")),
        purchases=Purchases(**part("purchases")),
        notes=tuple(manifest["notes"]),
        clock=manifest["clock"],
        instruments=part("instruments"),
        **part("panel"),
        **traits,
    )
    terms = tuple(manifest.get("incidence_terms", ()))
    estimate = Estimate(
        Posterior(part("loc"), part("scale"), part("joint")),
        manifest["diagnostics"],
        tuple(manifest["warnings"]),
        incidence=Incidence(terms, **part("incidence")) if terms else None,
        **part("trace"),
    )
    model, inference = _options(MODELS, manifest["model"]), _options(METHODS, manifest["inference"])
    dialect = Dialect(**manifest.get("dialect", {}))
    return Stored(
        mapped(panel), model, inference, manifest["seed"], estimate, manifest["metrics"], dialect
    )


def _is_known(classes: dict[str, Any], saved: dict[str, Any]) -> bool:
    known = classes.get(saved["name"])
    return known is not None and set(saved) <= {"name", *(field.name for field in fields(known))}


def _fields(table: Any) -> dict[str, Any]:
    return {field.name: getattr(table, field.name) for field in fields(table)}


def _options(classes: dict[str, Any], saved: dict[str, Any]) -> Any:
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items() if k != "name"}
    return classes[saved["name"]](**values)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
