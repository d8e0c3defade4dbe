"""Where the MLflow store is. Nothing here imports MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from dyndemand.errors import require

_SQLITE = "sqlite:///"
_PASSWORD = re.compile(
    r"(://[^\s/:@]*:)[^\s]*(?=@)"
    # In a query, or in the ODBC string that one holds with its = and ; encoded.
    r"|((?:[?&;=]|%3B)(?:password|passwd|pwd)(?:=|%3D))[^\s&;]*",
    re.I,
)


def default_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlruns/mlflow.db"


def tracking_uri(given: str | None) -> str:
    """The given URI or else the default. Raises InputError if MLflow could not use it."""
    uri = given or default_uri()
    is_store = "://" in uri and not uri.startswith(("file:", "sqlite:"))
    require(
        is_store or uri == "databricks" or database(uri),
        f"The tracking URI {redact(uri)!r} is neither a database nor a server, and MLflow cannot "
        "use a plain folder. Give it as sqlite:///FOLDER/mlflow.db or http://HOST:PORT.",
    )
    return uri


def database(uri: str) -> Path | None:
    """The file of a SQLite store, and None for any other."""
    name = unquote(uri.removeprefix(_SQLITE).partition("?")[0])
    return Path(name).absolute() if uri.startswith(_SQLITE) and name else None


def absolute(uri: str) -> str:
    """The same store, from any working directory."""
    file = database(uri)
    if file is None or Path(unquote(uri.removeprefix(_SQLITE))).is_absolute():
        return uri
    return sqlite_uri(file) + "".join(uri.partition("?")[1:])


def sqlite_uri(file: Path) -> str:
    return _SQLITE + file.as_posix().replace("%", "%25").replace("?", "%3F")


def redact(text: str) -> str:
    """`text` without the password of any URI in it."""
    return _PASSWORD.sub(r"\1\2***", text)


def set_mlflow_defaults() -> None:
    """MLflow reads these as it is imported. What the user has set stands."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    # MLflow's own seven retries leave a wrong address unreported for four minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
