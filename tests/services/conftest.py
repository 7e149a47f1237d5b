import os
from contextlib import ExitStack

import pytest

from invevolve_services.rpc.access import Access
from invevolve_services.rpc.server import Server
from invevolve_services.sandbox.service import Sandbox
from tests.services.postgres import Postgres, binaries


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
