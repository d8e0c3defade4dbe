"""Making a saved model's folder an MLflow model as well, so that its arrays are stored once.

`mlflow.pyfunc.save_model` would copy them, and takes a second even with the requirements given.
"""

import platform
import shutil
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dyndemand.files import atomic, write_json, write_text
from dyndemand.panel import Panel
from dyndemand.runs.identity import NUMERICAL_LIBRARIES
from dyndemand.runs.tracking.address import set_mlflow_defaults

if TYPE_CHECKING:
    from mlflow.models import ModelSignature

_CODE = "mlflow_model.py"


def add_pyfunc(folder: Path, panel: Panel, run_id: str | None = None) -> None:
    """`folder` holds a model that was fitted to `panel`."""
    set_mlflow_defaults()
    from mlflow import pyfunc
    from mlflow.models import Model

    with atomic(folder / _CODE) as draft:
        shutil.copyfile(Path(__file__).with_name(_CODE), draft)
    pins = [f"{name}=={version(name)}" for name in ("dyndemand", "mlflow", *NUMERICAL_LIBRARIES)]
    write_text(folder / "requirements.txt", "\n".join(pins) + "\n")
    python = platform.python_version()
    conda = {"name": "dyndemand", "channels": ["conda-forge"]}
    needed = [f"python={python}", "pip", {"pip": pins}]
    write_json(folder / "conda.yaml", conda | {"dependencies": needed})  # JSON is YAML
    venv = {"python": python, "build_dependencies": ["pip"]}
    write_json(folder / "python_env.yaml", venv | {"dependencies": ["-r requirements.txt"]})
    model = Model(artifact_path=folder.name, run_id=run_id, signature=_signature(panel))
    pyfunc.add_to_model(
        model,
        loader_module="mlflow.pyfunc.loaders.code_model",
        model_code_path=_CODE,
        conda_env="conda.yaml",
        python_env="python_env.yaml",
    )
    write_text(folder / "MLmodel", model.to_yaml())


def _signature(panel: Panel) -> "ModelSignature":
    """Of the answer only. `serving.py` says why the request has none."""
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema

    def id_of(name: str, labels: pd.Index) -> Any:
        return ColSpec("long" if labels.dtype.kind == "i" else "string", name)

    catalog = panel.catalog
    ids = {"consumer": panel.consumers, "category": catalog.categories, "product": catalog.products}
    keys = [id_of(name, labels) for name, labels in ids.items()]
    flags = [ColSpec("boolean", name) for name in ("new_consumer", "new_product")]
    return ModelSignature(outputs=Schema([*keys, ColSpec("double", "probability"), *flags]))
