"""Models of the user's own, which a YAML file names with `_target_`."""

from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf, ValidationError, open_dict

from dyndemand.errors import InputError, require
from dyndemand.models import Model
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
