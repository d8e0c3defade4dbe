"""From a run's id, or one of MLflow's addresses, to a copy of the model's folder."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dyndemand.errors import InputError, require
from dyndemand.runs.tracking.address import absolute, redact, tracking_uri
from dyndemand.runs.tracking.store import open_store, reporting, require_store, run_info

if TYPE_CHECKING:
    from mlflow import MlflowClient

_RUN = re.compile(r"(?:runs:/+)?(?P<id>[0-9a-f]{32})(?:/+(?P<path>.*?))?/*")
_VERSION = re.compile(r"models:/+(?P<name>[^/@]+)(?:/(?P<version>\d+|latest)|@(?P<alias>[^/]+))/?")
_LOGGED = re.compile(r"models:/+(?P<id>m-[0-9a-f]{32})/?")
_REMEDY = "Name the run's store with --uri, or in Python with uri=, or give the run's folder."


def downloaded(address: str, uri: str | None, folder: str) -> Path:
    """Copy the model into `folder`, from the store at `uri` or else the default one."""
    require(
        any(form.fullmatch(address) for form in (_RUN, _VERSION, _LOGGED)),
        f"{address} is no address of a model. Write runs:/RUN_ID/model, models:/NAME/VERSION, "
        "models:/NAME/latest or models:/NAME@ALIAS.",
    )
    require_store(uri := tracking_uri(uri), _REMEDY)
    client = open_store(uri, to_read=True)
    with reporting(uri):
        if found := _VERSION.fullmatch(address):
            address = _version(client, uri, found).source
        if found := _RUN.fullmatch(address):
            return _of_run(client, uri, found["id"], found["path"] or "model", folder)
        if found := _LOGGED.fullmatch(address):
            address = client.get_logged_model(found["id"]).artifact_location
        from mlflow.artifacts import download_artifacts

        return Path(download_artifacts(address, dst_path=folder, tracking_uri=absolute(uri)))


def _of_run(client: "MlflowClient", uri: str, run_id: str, path: str, folder: str) -> Path:
    info = run_info(client, run_id)
    require(info, f"There is no run {run_id} in {redact(uri)}. {_REMEDY}")
    if not client.list_artifacts(run_id, path):
        require(path == "model", f"The run has no folder {path}. Write runs:/{run_id}/model.")
        raise InputError(
            f"The run {run_id} is {info.status.lower()}, and the store holds no model of it. "
            "Give a finished run whose artifacts are still there, or the run's folder."
        )
    return Path(client.download_artifacts(run_id, path, folder))


def _version(client: "MlflowClient", uri: str, asked: re.Match[str]) -> Any:
    """MLflow's own way would ask the store that is set for the whole process."""
    from mlflow.exceptions import MlflowException

    name, version, alias = asked.group("name", "version", "alias")
    missing = InputError(
        f"There is no {asked[0]} in {redact(uri)}. Check the name and its version or alias under "
        "Models in `dyndemand ui`, or name another store with --uri, or in Python with uri=."
    )
    try:
        if alias:
            return client.get_model_version_by_alias(name, alias)
        if version != "latest":
            return client.get_model_version(name, version)
        latest = client.get_registered_model(name).latest_versions
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        raise missing from None
    if not latest:
        raise missing
    return max(latest, key=lambda each: int(each.version))
