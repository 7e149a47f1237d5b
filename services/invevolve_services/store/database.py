"""Connections, transactions and migrations, alike for SQLite and PostgreSQL."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
import tenacity

from invevolve.errors import InputError
from invevolve_services.errors import ServiceError

_T = TypeVar("_T")
Row = sa.Row[Any]
PATIENCE = 600.0
_MIGRATION_LOCK = 0x1E701FE
# Without keepalives, a query to a machine that has vanished would wait for a quarter of an hour.
_POSTGRES_TIMEOUTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
}
# SQLSTATEs. A value that is too large is the data's fault, and a read-only server is not.
_OVER_A_LIMIT, _READ_ONLY = "54", "25006"
_log = logging.getLogger(__name__)


class DatabaseDownError(ServiceError):
    """The transaction may or may not have been committed."""


def database_url(given: str | None, data_dir: Path) -> str:
    """The URL that was given, or else that of a SQLite file in `data_dir`."""
    if not given:
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep data in {data_dir}: {error.strerror}") from None
        url = sa.URL.create("sqlite", database=str(data_dir.resolve() / "invevolve.sqlite"))
        return url.render_as_string()
    try:
        url = sa.make_url(given.strip())
        if url.get_backend_name() in ("postgres", "postgresql") and url.database:
            return url.set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
    except (sa.exc.ArgumentError, ValueError):
        pass
    # The URL is not repeated, since it holds a password.
    raise InputError("the database URL must look like postgresql://USER:PASSWORD@HOST/NAME")


class Database:
    def __init__(self, url: str) -> None:
        self.url, self.is_sqlite = url, url.startswith("sqlite")
        self._writer = self._engine(pool_pre_ping=not self.is_sqlite)
        # With no ping and no transaction, the read behind an order is one round trip.
        self._reader = self._engine(isolation_level="AUTOCOMMIT")

    def _engine(self, **options: Any) -> sa.Engine:
        timeout = {"timeout": 60} if self.is_sqlite else _POSTGRES_TIMEOUTS
        engine = sa.create_engine(
            self.url,
            pool_size=4,
            max_overflow=6,
            hide_parameters=True,
            connect_args=timeout,
            **options,
        )
        if self.is_sqlite:
            sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine

    @property
    def workflow_url(self) -> str:
        """DBOS has a schema of its own in PostgreSQL, and a file of its own beside SQLite's."""
        return (
            self.url.removesuffix(".sqlite") + "-workflows.sqlite" if self.is_sqlite else self.url
        )

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    def read(self) -> AbstractContextManager[sa.Connection]:
        return _begin(self._reader)

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        with _begin(self._writer) as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE"
                if self.is_sqlite
                # A replica that freezes must not keep its locks for ever.
                else "SET LOCAL idle_in_transaction_session_timeout = '120s'"
            )
            yield connection

    def add(self, statement: sa.Executable, rows: Sequence[Mapping[str, Any]]) -> None:
        """Commit an insert that is harmless to repeat. One row needs one round trip, not five."""
        if len(rows) == 1:
            # The connection may be one from before a restart, which a transaction would notice.
            with suppress(DatabaseDownError), _begin(self._reader) as connection:
                connection.execute(statement, rows)
                return
        with self.write() as connection:
            connection.execute(statement, rows)

    def change(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(connection, *arguments)` in a transaction, repeated while the database is down."""

        def once() -> _T:
            with self.write() as connection:
                return work(connection, *arguments)

        return patiently(once)

    def query(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """As `change`, for work that only reads."""

        def once() -> _T:
            with self.read() as connection:
                return work(connection, *arguments)

        return patiently(once)

    def migrate(self, apply: bool = True) -> str:
        """Bring the tables up to date, or only check that they are. Returns their revision."""
        from alembic import command
        from alembic.config import Config
        from alembic.runtime.migration import MigrationContext
        from alembic.script import ScriptDirectory
        from dbos import DBOS

        config = Config()
        folder = Path(__file__).with_name("migrations")
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        with self.write() as connection:
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            found = MigrationContext.configure(connection).get_current_revision()
            if found is not None and found not in known:
                raise InputError(f"the database is at revision {found}: upgrade InvEvolve")
            if found != known[0]:
                if not apply:
                    raise InputError("the database's tables are behind: run `invevolve migrate`")
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        if apply:
            if self.is_sqlite:
                workflows = Database(self.workflow_url)
                with workflows.read():  # connecting turns the write-ahead log on, for good
                    pass
                workflows.close()
            DBOS.migrate(self.workflow_url)
        return known[0]


def patiently(work: Callable[[], _T], seconds: float = PATIENCE) -> _T:
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(DatabaseDownError),
        stop=tenacity.stop_after_delay(seconds),
        wait=tenacity.wait_exponential(0.2, max=2),
        before_sleep=lambda state: _log.warning("%s", state.outcome and state.outcome.exception()),
        reraise=True,
    )(work)


def now(connection: sa.Connection) -> float:
    """By the database's clock, so that replicas need not agree on the time."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.scalar(sa.text("SELECT extract(epoch FROM clock_timestamp())")))


def insert(connection: sa.Connection, table: sa.Table, **values: Any) -> None:
    """Add a row unless its key is taken. Columns that are not given are empty, or 0."""
    blanks = {c.name: c.type.python_type() for c in table.columns if not c.primary_key}
    connection.execute(insert_new(table, connection.dialect.name), blanks | values)


def storable(text: str) -> str:
    """PostgreSQL's text holds neither NUL nor half a surrogate pair."""
    return text.replace("\0", " ").encode(errors="replace").decode()


@cache
def insert_new(table: sa.Table, dialect: str) -> sa.Insert:
    """It passes over the rows whose keys are taken."""
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table).on_conflict_do_nothing()


@contextmanager
def _begin(engine: sa.Engine) -> Iterator[sa.Connection]:
    try:
        with engine.begin() as connection:
            yield connection
    except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
        original = getattr(error, "orig", error)
        cause, state = str(original).partition("\n")[0], getattr(original, "sqlstate", "") or ""
        if state.startswith(_OVER_A_LIMIT):
            raise InputError(
                f"the database cannot hold a name or value this long: {cause}"
            ) from None
        outages = sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError
        if state != _READ_ONLY and not isinstance(error, outages):
            raise
        raise DatabaseDownError(f"the database is unavailable: {cause}") from None


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `write` says when a transaction begins
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
