"""Records every order before it is served: in the database, or on disk until that takes it."""

import logging
import os
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from invevolve.errors import InputError
from invevolve_services import metrics
from invevolve_services.errors import ServiceError
from invevolve_services.store.database import Database, DatabaseDownError, insert_new
from invevolve_services.store.schema import cohorts, orders

# Each has the columns of `orders`, and its cohort's `created_at`.
Rows = Sequence[Mapping[str, Any]]
_RETRY_SECONDS = 1.0
_log = logging.getLogger(__name__)


class OrderLog:
    """One thread writes, so that no order waits long for a lock, and many share one commit.

    A record can be stored twice with no harm done, so schedulers may share the `folder`.
    `is_stuck` while the database does not take what waits there.
    """

    def __init__(self, database: Database, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep data in {folder}: {error.strerror}") from None
        self._database, self._folder, self._closed = database, folder, threading.Event()
        self._insert, self.is_stuck = _insert(database), False
        self._waiting: dict[Future[bool], Rows] = {}
        self._changed = threading.Condition()
        metrics.RECORDS_WAITING.set_function(lambda: sum(map(_lines_in, self._files())))
        for work in (self._write, self._catch_up):
            threading.Thread(target=work, name="order log", daemon=True).start()

    def add(self, rows: Rows, seconds: float) -> bool:
        """Whether the database took the rows within `seconds`. If not, they are on disk."""
        stored = Future[bool]()
        if seconds:
            with self._changed:
                self._waiting[stored] = rows
                self._changed.notify()
            with suppress(TimeoutError):
                if stored.result(seconds):
                    return True
            with self._changed:
                self._waiting.pop(stored, None)
        try:
            self._put_aside(rows)
        except OSError as error:
            raise ServiceError(
                f"the orders cannot be recorded, in the database or on disk: {error.strerror}"
            ) from None
        return False

    def close(self) -> None:
        """The folder may go with its pod, so what still waits there is logged too."""
        with self._changed:
            self._closed.set()
            self._changed.notify()
        for file in self._files():
            with suppress(OSError):
                rows = pq.read_table(file).to_pylist()
                facts = {key: rows[0][key] for key in ("cohort", "date", "record")}
                facts["orders"] = {row["sku"]: row["quantity"] for row in rows if row["answered"]}
                _log.error("orders still wait for the database, in %s", file, extra=facts)

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
                taken, self._waiting = self._waiting, {}
            if not taken:
                return
            try:
                self._database.add(self._insert, [row for rows in taken.values() for row in rows])
                stored = True
            except Exception:  # each is then tried alone, from its file
                stored = False
            for future in taken:
                future.set_result(stored)

    def _catch_up(self) -> None:
        while not self._closed.wait(_RETRY_SECONDS):
            try:
                for file in self._files():
                    with suppress(FileNotFoundError):  # another scheduler was quicker
                        self._store(file)
                self.is_stuck = False
            except (DatabaseDownError, OSError) as error:
                if not self.is_stuck:
                    _log.warning("orders wait in %s: %s", self._folder, error)
                self.is_stuck = True

    def _store(self, file: Path) -> None:
        try:
            self._database.add(self._insert, pq.read_table(file).to_pylist())
        except (InputError, ValueError, sa.exc.SQLAlchemyError):
            kept = file.rename(file.with_suffix(".refused"))
            metrics.RECORDS_LOST.inc(_lines_in(file))
            _log.exception("the database refused the orders in %s", kept)
        else:
            file.unlink()

    def _put_aside(self, rows: Rows) -> None:
        draft = self._folder / f"{rows[0]['record']}-{len(rows)}.draft"
        with draft.open("wb") as file:
            pq.write_table(pa.Table.from_pylist(list(rows)), file)
            file.flush()
            os.fsync(file.fileno())
        draft.rename(draft.with_suffix(".parquet"))
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("*-*.parquet"))


def _lines_in(file: Path) -> int:
    return int(file.stem.rpartition("-")[2])


def _insert(database: Database) -> sa.Executable:
    """Only while the cohort lives: its deletion takes its orders, also those that come late."""
    values = {column.name: sa.bindparam(column.name, type_=column.type) for column in orders.c}
    alive = sa.select(*values.values()).where(
        cohorts.c.name == values["cohort"], cohorts.c.created_at == sa.bindparam("created_at")
    )
    statement = insert_new(orders, "sqlite" if database.is_sqlite else "postgresql")
    return statement.from_select(list(values), alive.with_for_update(read=True, key_share=True))
