"""Models of the user's own, which a YAML file names with `_target_`."""

from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf, ValidationError, open_dict

from dyndemand.errors import InputError, require
from dyndemand.models import Model
from dyndemand.runs.composing.overrides import kind_of
from dyndemand.runs.config import TARGET, schema_of
from dyndemand.runs.imports import import_own


class OwnFolder(FileConfigSource):
    """The folder of --config-dir, where a model's file gets the schema of the class that it names.

    A launcher's worker composes its config anew, and so imports the class for itself.
    """

    @staticmethod
    def scheme() -> str:
        return "own"

    def load_config(self, config_path: str) -> ConfigResult:
        loaded = super().load_config(config_path)
        given: Any = loaded.config
        file = Path(self.path, self._normalize_file_name(config_path))
        package = loaded.header.get("package") or config_path.rpartition("/")[0].replace("/", ".")
        written = yaml.load(file.read_text(encoding="utf-8"), yaml.BaseLoader)  # all as text
        _keep_text(given, written, f"{package}.".removeprefix("_global_").lstrip("."))
        if config_path.startswith("model/") and TARGET in given:
            of_hydra = {key: given.pop(key) for key in (TARGET, "defaults") if key in given}
            schema = _schema(str(of_hydra[TARGET]), Path(self.path).parent)
            # Merged under its key, so that a message names model.KEY.
            model = OmegaConf.merge({"model": schema}, {"model": given}).model
            with open_dict(model):
                model.update(of_hydra)
            loaded.config = model
        return loaded


SourcesRegistry.instance().register(OwnFolder)


def _keep_text(given: Any, written: Any, path: str) -> None:
    """Put back the names that YAML took for numbers, or for yes and no."""
    if not isinstance(written, dict):
        return
    for key, value in given.items_ex(resolve=False):
        text, kind = written.get(key), kind_of(f"{path}{key}")
        if isinstance(value, DictConfig):
            _keep_text(value, text, f"{path}{key}.")
        elif (kind is str and isinstance(value, int | float)) or (kind and isinstance(text, list)):
            given[key] = text


def _schema(target: str, beside: Path) -> Any:
    module, _, name = target.rpartition(".")
    require(module, f"model.{TARGET} is {target!r}. Write it as MODULE.CLASS.")
    remedy = (
        f"Correct that code or model.{TARGET}. The module must be in the working folder, beside "
        "the config folder or on Python's path."
    )
    found: Any = getattr(import_own(module, remedy, Path.cwd(), beside), name, None)
    require(found is not None, f"The module {module} has no {name}. Correct model.{TARGET}.")
    require(
        isinstance(found, type) and issubclass(found, Model),
        f"{target} is not a model. Make it a subclass of dyndemand.Model or of a built-in model.",
    )
    lacking = ", ".join(sorted(found.__abstractmethods__))
    require(not lacking, f"{target} is not a complete model. Define its {lacking}.")
    try:
        return schema_of(found)
    except ValidationError as error:
        raise InputError(
            f"A config cannot hold the options of {target} ({str(error).splitlines()[0]}). "
            "Give them types such as bool, int, float, str and tuple, and defaults of those types."
        ) from error
