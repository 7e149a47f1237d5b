import pytest

from tests.deploy.real_cluster.api_server import ApiServer


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with ApiServer(tmp_path_factory.mktemp("api-server")) as server:
        yield server
