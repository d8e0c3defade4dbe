"""From what a user calls RUN to a fitted model. Large libraries wait until a run is opened."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from dyndemand.errors import require
from dyndemand.progress import working
from dyndemand.runs.imports import import_requested, preload

if TYPE_CHECKING:
    from dyndemand.api import Fit

_IN_MLFLOW = re.compile("[0-9a-f]{32}|(runs|models):/.*")


def load(folder: str | os.PathLike[str], *, uri: str | None = None) -> "Fit":
    """Open a saved model. No code is imported or run that the files name.

    Parameters
    ----------
    folder : path or str
        What `Fit.save` has written, or a run's folder. Or else a model in MLflow: the id of a run,
        `runs:/RUN_ID/model`, `models:/NAME/VERSION`, `models:/NAME/latest` or `models:/NAME@ALIAS`.
    uri : str, optional
        The MLflow store. By default it is the one that `dyndemand train` uses:
        `MLFLOW_TRACKING_URI`, or else `sqlite:///mlruns/mlflow.db`.

    Returns
    -------
    Fit
        The model, with its data and its posterior.

    Raises
    ------
    InputError
        If the folder is damaged or too new, or the store has no such model. Also if the model's
        class is from outside the package, and has not been defined yet or has changed since the
        fit.

    Examples
    --------
    >>> fit.save("model")
    >>> dd.load("model").model == fit.model
    True
    """
    from dyndemand import api

    if not _is_in_mlflow(name := os.fspath(folder)):
        return api.load(folder)
    from dyndemand.runs.tracking.downloads import downloaded

    with TemporaryDirectory() as downloads:
        return api.load(downloaded(name, uri, downloads))


def open_run(run: str, uri: str | None = None) -> "Fit":
    """As `load`, for a command: it shows its progress, and imports the modules that were named."""
    with working("Opening the run"):
        preload("dyndemand.api")
        import_requested()
        if _is_in_mlflow(run):
            return load(run, uri=uri)
        require(
            (folder := Path(run).expanduser()).exists(),
            f"{run} is neither a folder nor an MLflow run id, which has 32 characters. Give a "
            "run's folder or its id, as `dyndemand train` prints them.",
        )
        return load(folder)


def _is_in_mlflow(name: str) -> bool:
    """A folder of that name comes first."""
    return bool(_IN_MLFLOW.fullmatch(name)) and not Path(name).exists()
