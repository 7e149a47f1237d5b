"""Run a query and keep its rows as Parquet, so that numbers and dates keep their types."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from invevolve.errors import InputError
from invevolve.tables import limits

_BATCH_ROWS = 50_000
_CONNECT_SECONDS = 10
_TABLE_NAME = re.compile(r"\w+(\.\w+){0,2}")


def run_query(url: str, query: str, file: IO[bytes]) -> None:
    """Nothing is committed, and PostgreSQL and SQLite are opened read-only."""
    address, query = _parsed(url), query.strip()
    if not query:
        raise InputError("add a query or a table's name after #, as in #SELECT * FROM sales")
    if _TABLE_NAME.fullmatch(query):
        query = f"SELECT * FROM {query}"
    try:
        with _connect(address) as connection:
            streaming = connection.execution_options(stream_results=True, no_parameters=True)
            result = streaming.exec_driver_sql(query)
            names, count = list(result.keys()), 0
            columns: list[list[pa.Array]] = [[] for _ in names]
            for rows in result.partitions(_BATCH_ROWS):
                count += len(rows)
                limits.check_limit("the query", count, limits.MAX_ROWS, "rows")
                for chunks, cells in zip(columns, zip(*rows, strict=True), strict=True):
                    chunks.append(_array(cells))
    except sa.exc.NoSuchModuleError:
        raise InputError("not a known kind of database or object store") from None
    except sa.exc.SQLAlchemyError as error:
        cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        raise InputError(f"the query failed: {cause}") from None
    if not count:
        raise InputError("the query returned no rows")
    if len(set(names)) < len(names):
        raise InputError(f"two of the query's columns have one name: {', '.join(names)}")
    pq.write_table(pa.table([_joined(chunks) for chunks in columns], names=names), file)


def _parsed(url: str) -> sa.URL:
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        address = None
    # SQLAlchemy would take what follows a stray @ for the host, and so send a password to DNS.
    if address is None or re.search("[@?].*@", url):
        raise InputError("not a database URL; in a password, write @ as %40, # as %23 and ? as %3F")
    if address.drivername in ("postgres", "postgresql"):
        return address.set(drivername="postgresql+psycopg")
    return address


def _connect(address: sa.URL) -> sa.Connection:
    kind = address.get_backend_name()
    if kind == "sqlite" and not Path(address.database or "").is_file():
        raise InputError("there is no such database file")
    if address.drivername == "postgresql+psycopg" and "connect_timeout" not in address.query:
        address = address.update_query_dict({"connect_timeout": str(_CONNECT_SECONDS)})
    connection = sa.create_engine(address, poolclass=sa.NullPool).connect()
    if kind == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    if kind == "postgresql":
        connection.execution_options(postgresql_readonly=True)
    return connection


def _array(cells: Sequence[Any]) -> pa.Array:
    if isinstance(next((cell for cell in cells if cell is not None), None), datetime):
        # The day that the database shows; Arrow would move every row to the first one's zone.
        cells = [cell and cell.replace(tzinfo=None) for cell in cells]
    try:
        array = pa.array(cells)
        if not (pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType)):
            return array
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    """Batches may differ in type: one may be all nulls, or have more decimal places."""
    try:
        tables = [pa.table([chunk], names=["cells"]) for chunk in chunks]
        return pa.concat_tables(tables, promote_options="permissive")["cells"]
    except pa.ArrowException:
        return pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks])
