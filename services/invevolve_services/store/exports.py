"""A cohort as one zip file: `manifest.json`, and a Parquet file for each of its tables."""

import io
import json
import secrets
import zipfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from invevolve.errors import InputError
from invevolve_services.errors import RefusedError
from invevolve_services.limits import MAX_STREAMED_BYTES, MIB
from invevolve_services.store import schema, submissions
from invevolve_services.store.conversions import completed, has_unlogged_sales, unbook_unordered
from invevolve_services.store.removal import rows_of
from invevolve_services.wire.checks import require

FORMAT = 2
_MANIFEST = "manifest.json"
_TABLES = (*schema.OF_A_COHORT, schema.audit)
_TYPES = {
    str: pa.string(),
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    bytes: pa.large_binary(),
}
_MOST_BYTES = MAX_STREAMED_BYTES - MIB
_MOST_UNPACKED_BYTES = 32 * MAX_STREAMED_BYTES
# The columns that hold an epoch's id, alone or within JSON.
_EPOCH_COLUMNS = {"id", "epoch", "live_epoch", "latest_epoch"}
_JSON_COLUMNS = {"rollout", "replaced"}


def write(connection: sa.Connection, name: str) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "cohort": name}))
        for table in _TABLES:
            layout = pa.schema([(c.name, _TYPES[c.type.python_type]) for c in table.c])
            query = sa.select(table).where(rows_of(table, name)).order_by(*table.primary_key)
            found = connection.execute(query.execution_options(yield_per=_batch(table)))
            with (
                archive.open(f"{table.name}.parquet", "w") as member,
                pq.ParquetWriter(member, layout, compression="zstd") as writer,
            ):
                for rows in found.mappings().partitions():
                    writer.write_table(pa.Table.from_pylist(list(map(dict, rows)), layout))
                    if file.tell() > _MOST_BYTES:
                        raise RefusedError(
                            f"cohort: its export is over the limit of {_MOST_BYTES // MIB:,} MiB; "
                            "set --retention-days, or dump the database"
                        )
    return file.getvalue()


def read(connection: sa.Connection, name: str, file: bytes) -> None:
    """Store an export under `name`. Its epochs keep their ids unless those are taken."""
    try:
        with zipfile.ZipFile(io.BytesIO(file)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require(size <= MAX_STREAMED_BYTES, "file", "is too large when unpacked")
            found = json.loads(archive.read(_MANIFEST))["format"]
            known = f"this version reads {FORMAT}: upgrade InvEvolve"
            require(found in (1, FORMAT), "file", f"has format {found!r:.20}, and {known}")
            ids = [row["id"] for rows in _rows(archive, schema.epochs) for row in rows]
            renamed = _free_ids(connection, ids)
            for table in (t for t in _TABLES if found > 1 or t is not schema.counts):
                for rows in _rows(archive, table):
                    if moved := [_moved(table, row, name, renamed) for row in rows]:
                        connection.execute(sa.insert(table), moved)
            if found == 1:
                _from_format_1(connection, name, archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, pa.ArrowException, KeyError, TypeError, ValueError, OSError):
        raise InputError("file: it is damaged, or is not a cohort's export") from None
    except (sa.exc.IntegrityError, sa.exc.DataError, sa.exc.NoResultFound):
        raise InputError("file: its rows do not fit the tables") from None


def _from_format_1(connection: sa.Connection, name: str, archive: zipfile.ZipFile) -> None:
    named = rows_of(schema.cohorts, name)
    row = connection.execute(sa.select(schema.cohorts).where(named)).one()
    connection.execute(sa.update(schema.cohorts).where(named).values(completed(row._asdict())))
    (exported,) = pq.read_table(pa.BufferReader(archive.read("cohorts.parquet"))).to_pylist()
    if has_unlogged_sales(exported):
        submissions.settle_before(connection, name, 2**31 - 1)
    unbook_unordered(connection, name)


def _batch(table: sa.Table) -> int:
    return 1 if table in (schema.sales, schema.submissions, schema.results) else 20_000


def _rows(archive: zipfile.ZipFile, table: sa.Table) -> Iterator[list[dict[str, Any]]]:
    """A column that a later release adds is empty in an earlier one's export."""
    source = pq.ParquetFile(pa.BufferReader(archive.read(f"{table.name}.parquet")))
    groups = (source.metadata.row_group(at) for at in range(source.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    require(size <= _MOST_UNPACKED_BYTES, "file", "is too large when unpacked")
    present = [column for column in table.c if column.name in source.schema_arrow.names]
    layout = pa.schema([(column.name, _TYPES[column.type.python_type]) for column in present])
    blanks = {c.name: c.type.python_type() for c in table.c if not c.primary_key}
    for batch in source.iter_batches(_batch(table), columns=layout.names):
        yield [blanks | row for row in batch.cast(layout).to_pylist()]


def _free_ids(connection: sa.Connection, ids: list[str]) -> dict[str, str]:
    def is_taken(epoch_id: str) -> bool:
        query = sa.select(schema.epochs.c.id).where(schema.epochs.c.id == epoch_id)
        return not epoch_id or connection.scalar(query) is not None

    return {old: secrets.token_hex(6) if is_taken(old) else old for old in ids} | {"": ""}


def _moved(table: sa.Table, row: dict[str, Any], name: str, ids: dict[str, str]) -> dict[str, Any]:
    """The row under its new names. A reference to an epoch that is not in the file is an error."""
    if table is schema.audit:
        # Whoever made the file could have written anything here.
        actor, epoch = f"{row['actor']} (imported)", ids.get(row["epoch"], "")
        row = {column: value for column, value in row.items() if column != "id"}
        return row | {"cohort": name, "actor": actor, "epoch": epoch}
    row = row | {column: ids[row[column]] for column in _EPOCH_COLUMNS & row.keys()}
    row |= {column: _with_ids(row[column], ids) for column in _JSON_COLUMNS & row.keys()}
    owner = "name" if table is schema.cohorts else "cohort"
    return row | {owner: name} if owner in table.c else row


def _with_ids(text: str, ids: dict[str, str]) -> str:
    """A rollout, or a deployment that holds one."""
    if not text:
        return text
    state = json.loads(text)
    state |= {key: ids[state[key]] for key in ("epoch", "incumbent", "live_epoch") if key in state}
    if "rollout" in state:
        state["rollout"] = _with_ids(state["rollout"], ids)
    return json.dumps(state)
