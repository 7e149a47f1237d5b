import socket

import pytest

from invevolve_sandbox.isolation import detect_isolation

_DROPPED = {"every-layer": (), "no-bubblewrap": ("bubblewrap",), "no-landlock": ("landlock",)}


@pytest.fixture(scope="module", params=_DROPPED)
def isolation(request):
    """Each set of layers that counts as enough, since each must hold alone."""
    available, dropped = detect_isolation(), _DROPPED[request.param]
    assert available.sufficient, available.missing
    if dropped and not {"bubblewrap", "landlock"} <= set(available.active):
        pytest.skip(f"needs both bubblewrap and Landlock: {available.missing}")
    return available.without(*dropped)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


@pytest.fixture
def outside(tmp_path):
    path = tmp_path / "outside.txt"
    path.write_text("private")
    return path
