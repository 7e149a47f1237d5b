import os
from contextlib import ExitStack

import pytest

from invevolve_services.rpc.access import Access
from invevolve_services.rpc.server import Server
from invevolve_services.sandbox.service import Sandbox
from invevolve_services.store.database import database_url
from tests.services.desk import Desk
from tests.services.postgres import Postgres, binaries, free_port


@pytest.fixture(scope="session")
def postgres():
    if binaries() is None:
        reason = "PostgreSQL's server is not installed (on Debian: apt install postgresql)"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with Postgres() as server:
        yield server


@pytest.fixture(scope="module")
def listen():
    """Serve some services in this process until the module ends, and give their address."""
    with ExitStack() as stack:

        def listen(*services, access=None):
            server = Server(services, access or Access())
            port = server.listen("127.0.0.1", 0)
            server.start()
            stack.callback(server.stop, 0)
            return f"127.0.0.1:{port}"

        yield listen


@pytest.fixture(scope="module")
def sandbox(listen):
    return listen(Sandbox())


@pytest.fixture(params=["sqlite", "postgresql"])
def desk(request, listen, sandbox, tmp_path):
    on_postgres = request.param == "postgresql"
    given = request.getfixturevalue("postgres").new_database() if on_postgres else None
    desk = Desk(listen, database_url(given, tmp_path), sandbox)
    yield desk
    desk.scheduler.close()


@pytest.fixture
def on_postgres(postgres, listen, sandbox):
    desk = Desk(listen, database_url(postgres.new_database(), None), sandbox)
    yield desk
    desk.scheduler.close()


@pytest.fixture
def cut_off(listen, tmp_path):
    """A scheduler whose other services are all down."""
    return Desk(listen, database_url(None, tmp_path), f"127.0.0.1:{free_port()}")


@pytest.fixture
def lite(listen, sandbox, tmp_path):
    """On SQLite alone, for rules in which the database plays no part."""
    desk = Desk(listen, database_url(None, tmp_path / "lite"), sandbox)
    yield desk
    desk.scheduler.close()
