"""An order keeps to today's limits and overrides, is on record, and outlasts an outage."""

import os
import signal
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import psutil
import pytest
import sqlalchemy as sa

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import SearchOptions
from invevolve.tables import Delivery, StockLine
from invevolve_services.client import Client, NotFoundError, RefusedError, ServiceError
from invevolve_services.scheduler import records, snapshots
from invevolve_services.store import documents
from tests.cohorts import choose, items_of, purchase_list
from tests.services import samples
from tests.services.desk import NAME, Desk, decided, local_orders, with_policy
from tests.services.fleet import eventually

SKUS = samples.sales(0, 1).skus
STOCK = samples.stock(samples.sales(0, 1))


def test_a_limit_binds_at_once_whatever_orders(lite):
    lite.evolve(with_policy(decided(), 55))
    lite.operate("pin")
    assert set(lite.quantities()) == {55}
    lite.configure(max_order=12, reason="the supplier is short")
    assert set(lite.quantities()) == {12}
    assert "the supplier is short" in list(lite.client.audit(NAME))[-1].detail
    lite.configure(max_order=2)
    lite.operate("rollback")
    assert max(lite.quantities()) == 2 < max(local_orders(decided().rolled_back("test")))
    lite.configure(reset=["max_order"])
    assert lite.quantities() == local_orders(decided().rolled_back("test"))


def test_a_skus_own_term_that_overrides_a_setting_is_reported(lite):
    sales = replace(samples.sales(0, 200), items=items_of(terms={SKUS[1]: {"max_order": 40}}))
    lite.finish(
        lite.client.submit(NAME, sales, **samples.QUICK).epoch_id, with_policy(decided(), 55)
    )
    (warning,) = lite.configure(max_order=12).warnings
    assert "max_order does not hold for 1 SKU" in warning and SKUS[1] in warning
    assert lite.quantities()[:3] == [12, 40, 12] and not lite.configure(every=9).warnings


def test_the_service_orders_what_the_laptop_does_through_a_skus_life(lite):
    lite.evolve(every=0, drift=0)
    sales = samples.sales(0, 240)
    demand, out = sales.demand.copy(), np.zeros(sales.demand.shape)
    demand[0, 200:], demand[1, 215:], out[1, 215:], demand[7, :235] = 0, 0, 1, 0
    history = replace(
        sales,
        skus=(*SKUS[:7], "new"),
        demand=demand,
        features={**sales.features, "stock_out": out},
        items=items_of({SKUS[2]: {"discontinued": "yes"}, "next": {"predecessor": SKUS[3]}}),
    )
    lite.client.submit(NAME, history, start_epoch=False, force=True)
    due = (Delivery(6, history.date_of(242)), Delivery(9, history.date_of(230)))
    stock = {sku: StockLine(row % 2 * 4, deliveries=due[:row]) for row, sku in enumerate(SKUS)}
    stock |= {
        SKUS[1]: StockLine(0),
        "new": StockLine(0),
        "next": StockLine(0),
        "ghost": StockLine(1),
    }
    stock[SKUS[4]] = StockLine(0, problem="its count is not a number")
    stored = lite.database.query(documents.get_sales, NAME, 2)
    expected = purchase_list(decided(), stored, stock, list(stock), terms=samples.TERMS).lines
    assert {"stopped", "skipped", "uncertified"} == {line.status for line in expected}
    together = lite.client.orders(NAME, stock).orders
    alone = [lite.client.order(NAME, sku, **vars(line)) for sku, line in stock.items()]
    assert list(together) == alone
    assert [tuple(o.forecast) for o in alone] == [line.forecast or () for line in expected]
    assert [(o.quantity, o.status, o.error or o.note, tuple(o.flags)) for o in alone] == [
        (line.order or 0, line.status, line.reason, line.flags) for line in expected
    ]


def test_tree_forecasts_give_the_same_orders_for_one_sku_and_follow_a_rollback(lite, monkeypatch):
    choose(monkeypatch, "untuned-blend")
    settings = SearchOptions(rounds=1, gate="none", forecaster="boosted")
    result = run_epoch(samples.cohort(200), settings, Seams()).result
    assert result.states
    lite.evolve(result)
    assert lite.quantities() == local_orders(result) != local_orders(result.rolled_back("test"))
    assert lite.client.order(NAME, SKUS[3], **vars(STOCK[SKUS[3]])) == lite.orders()[3]
    lite.operate("rollback")
    assert lite.quantities() == local_orders(result.rolled_back("test"))


def test_large_and_unanswered_orders_are_counted_by_cohort(desk):
    desk.evolve()
    desk.orders()
    assert desk.gauge("cohort_large_orders") == desk.gauge("cohort_unanswered_orders") == 0
    desk.evolve(with_policy(decided(), "c[-1]"), start=200, stop=201, factor=100, force=True)
    large = [order for order in desk.orders() if "large" in order.flags]
    assert len(large) == desk.gauge("cohort_large_orders") > 0
    desk.client.retract(NAME)
    with pytest.raises(RefusedError, match="add any sales that are missing"):
        desk.client.orders(NAME, STOCK, date(2017, 7, 21))
    assert (desk.gauge("cohort_large_orders"), desk.gauge("cohort_unanswered_orders")) == (0, 8)
    desk.client.orders(NAME, {**STOCK, "ghost": StockLine(1)})
    assert desk.gauge("cohort_unanswered_orders") == 1


def test_every_order_served_is_on_record(desk, monkeypatch):
    monkeypatch.setattr(records, "_LINES_PER_PAGE", 5)
    epoch_id = desk.evolve()
    odd = "'; --\0" + "x" * 9000
    stock = {**STOCK, odd: StockLine(1, deliveries=(Delivery(3, date(2017, 7, 22)),))}
    first = desk.client.orders(NAME, stock)
    assert not desk.client.orders(NAME, stock, preview=True).record_ids
    desk.operate("rollback")
    desk.submit(200, 201, start_epoch=False)
    second = desk.client.orders(NAME, STOCK)

    found = list(desk.client.order_records(NAME))
    assert [r.order for r in found if r.stock.sku != odd] == [*first.orders[:8], *second.orders]
    assert [r.record_id for r in found] == [*first.record_ids] * 9 + [*second.record_ids] * 8
    assert (found[1].stock.on_hand, found[1].stock.pipeline) == (1, [2, 0, 1, 1])
    assert found[8].stock.deliveries[0].due == "2017-07-22" and found[8].order.error
    assert found[9].policy_id == next(desk.client.skus(NAME)).policy_id != found[0].policy_id
    assert found[9].sales_digest != found[0].sales_digest
    narrowed = desk.client.order_records(NAME, SKUS[0], first=date(2017, 7, 21))
    assert list(narrowed) == [found[9]]
    query = "SELECT quantity, on_order, epoch_id, served_at FROM report_orders"
    where = "date = '2017-07-20' AND on_hand = 1 AND quantity >= 0"
    with desk.database.read() as connection:
        rows = connection.execute(sa.text(f"{query} WHERE {where}")).all()
    assert [row[:3] for row in rows] == [(first.orders[1].quantity, 4, epoch_id)] and rows[0][3]


def test_a_sku_is_overridden_retired_and_put_back(lite):
    lite.evolve(with_policy(decided(), 55))
    lite.configure(pack_size=5)
    override = lite.client.override
    lite.operate("rollback")
    reference = lite.quantities()[0]
    lite.operate("pin", epoch_id=lite.status().cohort.live_epoch)
    assert override(NAME, SKUS[0], "reference", reason="erratic") == 1
    assert override(NAME, SKUS[1], "quantity", quantity=21) == 1
    assert override(NAME, SKUS[2:4], "retired") == 2 and not override(NAME, SKUS[2], "retired")
    orders = lite.orders()
    assert [order.quantity for order in orders[:5]] == [reference, 20, 0, 0, 55]
    assert "erratic" in orders[0].note and "supply terms make that 20" in orders[1].note
    states = [sku.status for sku in lite.client.skus(NAME)][:5]
    assert states == [o.status for o in orders[:5]]
    assert states == ["reference", "overridden", "stopped", "stopped", "uncertified"]
    assert [c.standing for c in lite.client.sku(NAME, SKUS[0]).candidates] == ["overridden"]

    override(NAME, SKUS[3], None)
    lite.feed(200, 203)
    assert lite.quantities()[1:4] == [55, 0, 55]
    savings = {result.sku: result.saving for result in lite.client.results(NAME).results}
    assert savings[SKUS[0]] == 0 and SKUS[2] not in savings and savings[SKUS[3]] < 0
    with pytest.raises(NotFoundError, match="ghost"):
        override(NAME, [SKUS[5], "ghost"], "retired")
    for wrong in ({"quantity": float("nan")}, {"quantity": 1.5}, {"until": date(2017, 1, 1)}):
        with pytest.raises(InputError, match=r"override\."):
            override(NAME, SKUS[5], "quantity", **wrong)


def test_a_date_may_follow_days_on_which_the_shop_is_always_closed(lite):
    sales = samples.sales(0, 203)
    is_open = np.array([sales.date_of(day).weekday() != 6 for day in range(203)])
    closed = replace(sales, demand=sales.demand * is_open, recorded=sales.recorded & is_open)
    lite.finish(lite.client.submit(NAME, closed, **samples.QUICK).epoch_id)
    monday = date(2017, 7, 24)
    assert lite.client.orders(NAME, STOCK).date == str(monday)
    assert lite.client.orders(NAME, STOCK, monday).date == str(monday)
    with pytest.raises(RefusedError, match="missing"):
        lite.client.orders(NAME, STOCK, monday + timedelta(1))


def test_after_a_restore_a_running_scheduler_serves_what_was_restored(on_postgres, postgres):
    desk, url = on_postgres, on_postgres.url.replace("+psycopg", "")
    desk.evolve()
    backup = postgres.client("pg_dump", "--format=custom", url)
    desk.submit(190, 200, factor=5, start_epoch=False, force=True)
    discarded = desk.quantities()
    desk.scheduler._closed.set()  # it must notice at the call, with no refresh in between
    options = "--clean", "--if-exists", "--single-transaction", f"--dbname={url}"
    postgres.client("pg_restore", *options, given=backup)
    other = Desk(desk.listen, desk.url, desk.sandbox)
    # The sales now have the same version number as those that were discarded.
    other.submit(190, 200, factor=2, start_epoch=False, force=True)
    assert desk.quantities() == other.quantities() != discarded
    assert len(list(desk.client.order_records(NAME))) == 16
    other.scheduler.close()


@contextmanager
def crashed(postgres):
    postgres.crash()
    try:
        yield
    finally:
        postgres.start()


@contextmanager
def frozen(postgres):
    master = psutil.Process(postgres.pid)
    master.suspend()
    pids = [master.pid, *(child.pid for child in master.children())]
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("outage", [crashed, frozen])
def test_without_the_database_orders_come_from_memory(on_postgres, postgres, outage, monkeypatch):
    monkeypatch.setattr(snapshots, "_DATABASE_SECONDS", 1)
    desk = on_postgres
    desk.evolve(with_policy(decided(), 55))
    desk.orders()
    desk.configure(max_order=12)
    with outage(postgres):
        answer = desk.client.orders(NAME, STOCK)
        assert answer.from_memory and "the database is down" in answer.warnings[-2]
        assert {(o.quantity, o.note[:11]) for o in answer.orders} == {(12, "from memory")}
        if outage is crashed:
            with pytest.raises(ServiceError, match="database is unavailable"):
                Client(desk.address, patience=0).orders("unseen", STOCK)
    eventually(lambda: len(list(desk.client.order_records(NAME))) == 16)
    assert [record.from_memory for record in desk.client.order_records(NAME)][7:9] == [False, True]
    eventually(lambda: not desk.client.orders(NAME, STOCK).from_memory)


def test_a_change_made_through_another_replica_reaches_the_copy_in_memory(lite):
    lite.evolve()
    lite.orders()
    other = Desk(lite.listen, lite.url, lite.sandbox)
    other.operate("rollback")
    eventually(lambda: lite.scheduler._snapshots._kept[NAME].snapshot.cohort.rollback)
    other.scheduler.close()
