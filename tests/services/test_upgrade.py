"""Databases and exports that releases wrote, and the answers that they gave from them.

The files in `released/` are never written again. 7ed083c stored six made-up SKUs in three cohorts:
tea is certified and watched, coffee awaits approval, and cocoa is rolled back, paused and queued.
893e33c took those databases over, fed tea, and added two cohorts: mate has an item table, a staged
rollout, overrides and a retraction, and rooibos is pinned in shadow. In `late/`, it gave two
cohorts the same sales: prompt deployed its epoch at once, and late after 60 days of the 67.
"""

import gzip
import json
from pathlib import Path

import pandas as pd
import pytest
from google.protobuf.json_format import MessageToDict

from invevolve.tables import StockLine, read_sales
from invevolve_services.client import Client, RefusedError
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store.database import database_url

FIRST = Path(__file__).with_name("released")
SECOND = FIRST / "893e33c"
LATE = SECOND / "late"


def stored(folder, name):
    path = folder / name
    return path.read_bytes() if path.exists() else gzip.decompress(stored(folder, f"{name}.gz"))


def answers(folder, kind):
    seen = json.loads(stored(folder, f"{kind}.json"))
    stock = {sku: StockLine(count, tuple(due)) for sku, (count, due) in seen["stock"].items()}
    return stock, seen["cohorts"]


@pytest.fixture(params=["sqlite", "postgresql"])
def migrated(request, release, listen, sandbox, tmp_path):
    given = None
    if request.param == "sqlite":
        for name in ("invevolve.sqlite", "invevolve-workflows.sqlite"):
            (tmp_path / name).write_bytes(stored(release, name))
    else:
        postgres = request.getfixturevalue("postgres")
        given = postgres.new_database()
        # Older versions of psql do not know the lines that begin with a backslash.
        lines = stored(release, "postgresql.sql").splitlines()
        dump = b"\n".join(line for line in lines if not line.startswith(b"\\"))
        postgres.client("psql", "-X", "--set=ON_ERROR_STOP=1", given, given=dump)
    scheduler = Scheduler(SchedulerConfig(database_url(given, tmp_path), *[sandbox] * 3, tmp_path))
    with Client(listen(scheduler)) as client:
        yield client, request.param, scheduler.database
    scheduler.close()


@pytest.fixture
def upgraded(release, migrated):
    return migrated[0], *answers(release, migrated[1])


def plain(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def within(now, then):
    """`now`, less the keys that `then` did not have. An empty text is as good as none."""
    if isinstance(then, dict):
        return {key: within(now.get(key, ""), value) for key, value in then.items()}
    if isinstance(then, list):
        return [within(*pair) for pair in zip(now, then, strict=True)]
    return pytest.approx(now) if isinstance(now, float) else now


def lines(answer):
    return [(order["sku"], order["quantity"], order["status"]) for order in answer["orders"]]


def feed(client, name):
    """One more day's sales."""
    rows = {"date": client.status(name).cohort.today, "sku": [s.sku for s in client.skus(name)]}
    client.submit(name, read_sales(pd.DataFrame(rows).assign(demand=9)), start_epoch=False)


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=["7ed083c", "893e33c"])
def test_a_released_database_migrates_whole_and_gives_the_same_orders(upgraded):
    client, stock, cohorts = upgraded
    for name, then in cohorts.items():
        assert [plain(entry) for entry in client.audit(name)] == then["audit"]
        assert within(plain(client.status(name)), then["status"]) == then["status"]
        assert within(list(map(plain, client.skus(name))), then["skus"]) == then["skus"]
        assert lines(plain(client.orders(name, stock))) == lines(then["orders"])
    (waiting,) = cohorts["coffee"]["status"]["epochs"]
    assert client.operate("coffee", "approve").live_epoch == waiting["id"]
    assert {order.status for order in client.orders("coffee", stock).orders} == {"certified"}
    # What is sent from now on can be taken back, down to the sales that 7ed083c stored.
    feed(client, "cocoa")
    client.retract("cocoa")
    assert lines(plain(client.orders("cocoa", stock))) == lines(cohorts["cocoa"]["orders"])
    with pytest.raises(RefusedError, match="none that can be retracted"):
        client.retract("cocoa")


@pytest.mark.parametrize("release", [SECOND], ids=["893e33c"])
def test_its_records_stay_and_its_submissions_can_be_retracted(upgraded):
    client, stock, cohorts = upgraded
    for name, then in cohorts.items():
        assert list(map(plain, client.submissions(name))) == then["submissions"]
        assert list(map(plain, client.order_records(name))) == then["records"]
        assert within(plain(client.results(name)), then["results"]) == then["results"]
        now, reworded = plain(client.orders(name, stock))["orders"], ("note", "days_of_cover")
        for order, was in zip(now, then["orders"]["orders"], strict=True):
            assert set(order.get("note", "").split("; ")) >= set(was.get("note", "").split("; "))
            was = {key: value for key, value in was.items() if key not in reworded}
            assert within(order, was) == was
    assert client.retract("tea").cohort.today == "2024-09-22"
    first, second = (epoch["id"] for epoch in cohorts["mate"]["status"]["epochs"])
    undone = client.retract("mate", 3)
    assert (undone.withdrawn_epochs, undone.cohort.live_epoch) == ([second], first)


@pytest.mark.parametrize("name", ["mate", "coffee"])
def test_a_released_export_imports_and_gives_the_same_orders(lite, name):
    stock, cohorts = answers(SECOND, "sqlite")
    client, then = lite.client, cohorts[name]
    client.import_cohort(name, stored(SECOND, f"{name}.zip"))
    assert within(plain(client.status(name)), then["status"]) == then["status"]
    assert list(map(plain, client.submissions(name))) == then["submissions"]
    feed(client, name)
    client.retract(name)
    assert lines(plain(client.orders(name, stock))) == lines(then["orders"])


@pytest.mark.parametrize("release", [LATE], ids=["893e33c"])
def test_savings_that_were_booked_before_an_approval_are_taken_out(migrated):
    client, _, database = migrated
    client.import_cohort("copy", stored(LATE, "late.zip"))
    days = list(client.results("prompt", by_period=True).results)
    assert len(days) == client.status("prompt").cohort.watched_days == 67
    for name in ("late", "copy"):
        assert list(client.results(name, by_period=True).results) == days[60:]
        cohort = client.status(name).cohort
        assert not (cohort.HasField("realised_saving") or cohort.HasField("recent_saving"))
    with database.read() as connection:
        query = "SELECT sum(saving) FROM report_results WHERE cohort = 'late'"
        assert connection.exec_driver_sql(query).scalar() == sum(day.saving for day in days[60:])
