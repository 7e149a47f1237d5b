import base64
from contextlib import ExitStack

import pytest

from invevolve_services.http.app import build_app
from invevolve_services.http.server import HttpServer
from invevolve_services.rpc.access import Access
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store.database import database_url
from tests.http.receiver import receiver
from tests.http.shop import Shop
from tests.services.conftest import postgres  # noqa: F401
from tests.services.postgres import free_port


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """`events` are the requests that its webhook has had, and `secret` signs them."""
    secret = base64.b64encode(bytes(range(32))).decode()
    with (
        receiver(lambda _: (204, b"")) as (url, requests),
        Shop(tmp_path_factory.mktemp("shop"), INVEVOLVE_WEBHOOKS=f"{url} {secret}") as shop,
    ):
        shop.events, shop.secret = requests, secret
        yield shop


@pytest.fixture
def serve_http(tmp_path):
    """A scheduler in this process that runs no epochs. Gives the port."""
    nobody = [f"127.0.0.1:{free_port()}"] * 3
    scheduler = Scheduler(SchedulerConfig(database_url(None, tmp_path), *nobody, tmp_path))
    with ExitStack() as stack:
        stack.callback(scheduler.close)

        def serve_http(access=None, public_url=""):
            access = access or Access()
            server = HttpServer(build_app(scheduler, access, public_url), access)
            port = server.listen("127.0.0.1", 0)
            server.start()
            stack.callback(server.stop, 1)
            return port

        yield serve_http
