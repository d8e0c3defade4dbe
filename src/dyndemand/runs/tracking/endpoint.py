"""Where the driver of a database will connect, as SQLAlchemy passes its URI on."""

import os
import re
from collections.abc import Mapping

Endpoint = tuple[str, int] | str  # a host and a port, or the path of a Unix socket

_PLAIN_HOST = re.compile(r"[\w.-]+|[0-9a-fA-F:]*:[0-9a-fA-F:.]*:[0-9a-fA-F.]*")
# With any of these, a file, a name service or the driver's own rules have the last word.
_INDIRECT = {"service", "dsn", "odbc_connect", "server", "hostaddr", "named_pipe", "option_files"}
_INDIRECT |= {"read_default_file", "read_default_group", "default_file", "failover_partner"}


def endpoint_of(uri: str) -> Endpoint | None:
    """None if only the driver knows, since a guess could report a sound store as down.

    Raises ValueError if SQLAlchemy could not read the URI either.
    """
    dialect, _, driver = uri.partition("://")[0].partition("+")
    if dialect not in _DIALECTS:
        return None
    from sqlalchemy.engine import make_url

    try:
        url = make_url(uri)
    except ValueError:
        raise ValueError("its port is no number") from None
    if "@" in (url.host or ""):
        raise ValueError("write an @ in its password as %40")
    options = url.translate_connect_args() | {k.lower(): v for k, v in url.query.items()}
    if _INDIRECT & options.keys() or any(isinstance(v, tuple) for v in options.values()):
        return None
    return _DIALECTS[dialect](driver, {key: str(value) for key, value in options.items()})


def _postgresql(driver: str, options: Mapping[str, str]) -> Endpoint | None:
    host, port = options.get("host", ""), options.get("port")
    if driver == "pg8000":  # the others also read libpq's variables
        return options.get("unix_sock") or _tcp(host, port or "5432")
    if "PGSERVICE" in os.environ or "PGHOSTADDR" in os.environ:
        return None
    if with_port := re.fullmatch(r"([\w.-]+):([0-9]+)", host):
        host, port = with_port.groups()
    port = port or os.environ.get("PGPORT") or "5432"
    if host.startswith("/") and "," not in host:
        return f"{host.rstrip('/')}/.s.PGSQL.{port}"
    return _tcp(host, port)


def _mysql(driver: str, options: Mapping[str, str]) -> Endpoint | None:
    host, port = options.get("host", "localhost"), options.get("port")
    if driver not in ("", "mysqldb"):
        return options.get("unix_socket") or _tcp(host, port or "3306")
    if host == "localhost":  # MySQL's own library takes this name, and only this, for a socket
        return options.get("unix_socket")
    return _tcp(host, port or os.environ.get("MYSQL_TCP_PORT") or "3306")


def _mssql(driver: str, options: Mapping[str, str]) -> Endpoint | None:
    """A name alone may be an alias, or have its port looked up. Without a database it is a DSN."""
    host, _, port = options.get("host", "").partition(",")
    if "database" not in options and driver != "pymssql":
        return None
    return _tcp(host, port or options.get("port", ""))


def _tcp(host: str, port: str) -> Endpoint | None:
    """None for a list of hosts, a named instance, and the like."""
    if not _PLAIN_HOST.fullmatch(host) or not port.isdecimal():
        return None
    if int(port) >= 2**16:
        raise ValueError("its port is above 65535")
    return host, int(port)


_DIALECTS = {"postgresql": _postgresql, "mysql": _mysql, "mssql": _mssql}
