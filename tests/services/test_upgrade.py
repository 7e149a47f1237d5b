"""Databases that release 7ed083c wrote, and the answers that it gave from them.

The files in `released/` are never written again. They hold six made-up SKUs in three cohorts: tea
is certified and watched, coffee awaits approval, and cocoa is rolled back, paused and queued.
"""

import gzip
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

from invevolve.tables import StockLine
from invevolve_services.client import Client, RefusedError
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store.database import database_url

RELEASED_CLIENT = """
import sys
import pandas as pd
from invevolve.tables import StockLine, read_sales
from invevolve_services import client as module

assert module.__file__.startswith(sys.argv[2])
with module.Client(sys.argv[1]) as client:
    rows = {"date": "2024-09-22", "sku": [sku.sku for sku in client.skus("tea")], "demand": 9}
    sales = read_sales(pd.DataFrame(rows))
    assert client.submit("tea", sales, start_epoch=False, max_order=30).changed
    assert client.operate("coffee", "approve").live_epoch == client.status("coffee").epochs[0].id
    assert client.sku("tea", "mint").certificate.verdict == "certified"
    assert len(client.cohorts()) == 3 and list(client.audit("tea"))[-1].action == "ingest"
    print(client.orders("tea", {"mint": StockLine(0, (1, 2))}).orders[0].quantity)
"""
RELEASED = Path(__file__).with_name("released")


def unpacked(name):
    return gzip.decompress((RELEASED / f"{name}.gz").read_bytes())


@pytest.fixture(params=["sqlite", "postgresql"])
def upgraded(request, listen, sandbox, tmp_path):
    given = None
    if request.param == "sqlite":
        for name in ("invevolve.sqlite", "invevolve-workflows.sqlite"):
            (tmp_path / name).write_bytes(unpacked(name))
    else:
        postgres = request.getfixturevalue("postgres")
        given = postgres.new_database()
        # Older versions of psql do not know the lines that begin with a backslash.
        lines = unpacked("postgresql.sql").splitlines()
        dump = b"\n".join(line for line in lines if not line.startswith(b"\\"))
        postgres.client("psql", "-X", "--set=ON_ERROR_STOP=1", given, given=dump)
    scheduler = Scheduler(SchedulerConfig(database_url(given, tmp_path), sandbox, sandbox, sandbox))
    seen = json.loads((RELEASED / f"{request.param}.json").read_text())
    stock = {sku: StockLine(held, tuple(due)) for sku, (held, due) in seen["stock"].items()}
    address = listen(scheduler)
    with Client(address) as client:
        yield client, stock, seen["cohorts"], address
    scheduler.close()


def plain(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def within(now, then):
    """`now`, less the keys that `then` did not have."""
    if isinstance(then, dict):
        return {key: within(now.get(key), value) for key, value in then.items()}
    if isinstance(then, list):
        return [within(*pair) for pair in zip(now, then, strict=True)]
    return now


def lines(answer):
    return [(order["sku"], order["quantity"], order["status"]) for order in answer["orders"]]


def test_a_released_database_migrates_whole_and_gives_the_same_orders(upgraded):
    client, stock, cohorts, _ = upgraded
    for name, then in cohorts.items():
        assert [plain(entry) for entry in client.audit(name)] == then["audit"]
        assert within(plain(client.status(name)), then["status"]) == then["status"]
        assert within(list(map(plain, client.skus(name))), then["skus"]) == then["skus"]
        assert lines(plain(client.orders(name, stock))) == lines(then["orders"])
    (waiting,) = cohorts["coffee"]["status"]["epochs"]
    assert client.operate("coffee", "approve").live_epoch == waiting["id"]
    assert {order.status for order in client.orders("coffee", stock).orders} == {"certified"}
    with pytest.raises(RefusedError, match="none that can be retracted"):
        client.retract("tea")


def test_the_released_client_still_works(upgraded, tmp_path):
    command = ["git", "-C", RELEASED.parents[2], "archive", "7ed083c", "core", "services"]
    if (
        not shutil.which("git")
        or (source := subprocess.run(command, capture_output=True)).returncode
    ):
        pytest.skip("this copy has no git history to take the released client from")
    with tarfile.open(fileobj=io.BytesIO(source.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    client, stock, cohorts, address = upgraded
    paths = os.pathsep.join(str(tmp_path / folder) for folder in ("core", "services"))
    done = subprocess.run(
        [sys.executable, "-c", RELEASED_CLIENT, address, tmp_path],
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == client.order("tea", "mint", 0, (1, 2)).quantity == 30
    # What it sent can be taken back, down to the sales that the release had stored.
    client.retract("tea")
    client.submit("tea", start_epoch=False, reset=["max_order"])
    assert lines(plain(client.orders("tea", stock))) == lines(cohorts["tea"]["orders"])
