"""Asking a database whether it is up. Only listeners of the tests' own are ever called."""

import socket
import tempfile

import pytest

from dyndemand.errors import StoreError
from dyndemand.runs.tracking.address import redact
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.endpoint import endpoint_of

ODBC = "DRIVER%3D%7BFreeTDS%7D%3BSERVER%3Ddb%3BPWD%3Ds3cret"


@pytest.fixture(autouse=True)
def _no_settings_of_drivers(monkeypatch):
    for name in ("PGPORT", "PGSERVICE", "PGHOSTADDR", "MYSQL_TCP_PORT"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("uri", "endpoint"),
    [
        ("postgresql://ann:s3cret@db/runs", ("db", 5432)),
        ("postgresql://ann@[::1]:6000/runs", ("::1", 6000)),
        ("postgresql://ann@db/runs?port=6000", ("db", 6000)),
        ("postgresql+psycopg2://db/runs?user=ann@shop&host=other:6000", ("other", 6000)),
        ("postgresql://ann@localhost/runs?host=/tmp/pg&port=6000", "/tmp/pg/.s.PGSQL.6000"),
        ("postgresql+pg8000://ann@/runs?unix_sock=/tmp/pg.sock", "/tmp/pg.sock"),
        ("postgresql:///runs", None),
        ("postgresql://db/runs?service=shop", None),
        ("postgresql:///runs?host=a:1&host=b:2", None),
        ("postgresql:///runs?host=a,b", None),
        ("mysql+pymysql://ann@db/runs?port=6000", ("db", 6000)),
        ("mysql+pymysql://ann@db/runs?unix_socket=/tmp/my.sock", "/tmp/my.sock"),
        ("mysql://ann@localhost/runs?unix_socket=/tmp/my.sock", "/tmp/my.sock"),
        ("mysql://ann@localhost/runs", None),
        ("mysql://ann@db/runs", ("db", 3306)),
        ("mysql://db/runs?read_default_file=~/.my.cnf", None),
        ("mssql+pyodbc://ann:s3cret@db:6000/runs?driver=FreeTDS", ("db", 6000)),
        ("mssql+pyodbc://ann:s3cret@db,6000/runs?driver=FreeTDS", ("db", 6000)),
        ("mssql+pyodbc://ann:s3cret@shop_dsn", None),
        (r"mssql+pyodbc://ann:s3cret@db\express/runs", None),
        (f"mssql+pyodbc:///?odbc_connect={ODBC}", None),
        ("mssql+pymssql://ann:s3cret@freetds_name/runs", None),
    ],
)
def test_an_address_is_read_as_its_driver_reads_it(uri, endpoint):
    assert endpoint_of(uri) == endpoint
    assert "s3cret" not in redact(uri)


def test_libpqs_variables_count(monkeypatch):
    monkeypatch.setenv("PGPORT", "6000")
    assert endpoint_of("postgresql://db/runs") == ("db", 6000)
    monkeypatch.setenv("PGSERVICE", "shop")
    assert endpoint_of("postgresql://db/runs") is None


@pytest.mark.parametrize(
    ("place", "remedy"),
    [("s3cret@db:port", "no number"), ("s3cret@db:70000", "65535"), ("a@s3cret@db", "%40")],
)
def test_an_address_that_no_driver_could_use_is_refused(place, remedy):
    with pytest.raises(ValueError, match=remedy) as refused:
        endpoint_of(f"postgresql://ann:{place}/runs")
    assert "s3cret" not in str(refused.value)


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_UNIX])
def test_the_probe_calls_what_the_query_names(family):
    # The path of a socket must be short, and pytest's are long.
    with tempfile.TemporaryDirectory() as folder, socket.socket(family) as own:
        if family == socket.AF_UNIX:
            own.bind(f"{folder}/my.sock")
            query = f"unix_socket={folder}/my.sock"
        else:
            own.bind(("127.0.0.1", 0))
            query = f"port={own.getsockname()[1]}"
        uri = f"mysql+pymysql://ann:s3cret@127.0.0.1/runs?{query}"
        assert endpoint_of(uri) == own.getsockname()
        with pytest.raises(StoreError, match="Connection refused"):
            require_answer(uri)
        own.listen()
        require_answer(uri)
