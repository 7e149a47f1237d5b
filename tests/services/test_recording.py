"""An order that was served is on record, whatever fails. One of a deleted cohort is not."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from invevolve.errors import InputError
from invevolve_services.client import Client, ServiceError
from invevolve_services.store.order_log import OrderLog
from tests.services import samples
from tests.services.desk import NAME
from tests.services.fleet import Process, eventually

STOCK = samples.stock(samples.sales(0, 1))


def refuse_orders(desk, condition):
    desk.execute(f"""
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE {condition}; END';
        CREATE TRIGGER refusing BEFORE INSERT ON orders EXECUTE FUNCTION refuse()""")


def test_the_database_is_down_and_the_scheduler_is_killed(on_postgres, postgres, tmp_path):
    on_postgres.evolve()
    scheduler = Process(tmp_path, ["--database-url", on_postgres.url]).ready()
    try:
        with Client(scheduler.address) as client:
            client.orders(NAME, STOCK)
            postgres.crash()
            try:
                served = client.orders(NAME, STOCK)
                assert scheduler.metric("invevolve_order_records_waiting") == len(STOCK)
                scheduler.kill()
            finally:
                postgres.start()
            scheduler.start().ready()
            eventually(lambda: not scheduler.metric("invevolve_order_records_waiting"))
            recorded = list(client.order_records(NAME))[len(STOCK) :]
    finally:
        scheduler.kill()
    assert [record.order for record in recorded] == list(served.orders)
    assert {(r.record_id, r.from_memory) for r in recorded} == {(*served.record_ids, True)}


@pytest.mark.parametrize("condition", ["disk_full", "read_only_sql_transaction"])
def test_a_database_that_takes_no_records_is_not_up(on_postgres, condition):
    desk = on_postgres
    desk.evolve()
    refuse_orders(desk, condition)
    assert "waits on the scheduler's disk" in desk.client.orders(NAME, STOCK).warnings[-1]
    eventually(lambda: desk.gauge("database_up") == 0)
    desk.execute("DROP TRIGGER refusing ON orders")
    eventually(lambda: desk.gauge("database_up") == 1)
    assert len(list(desk.client.order_records(NAME))) == len(STOCK)


def test_records_that_are_refused_stay_on_disk_and_with_no_disk_nothing_is_served(on_postgres):
    desk, folder = on_postgres, on_postgres.folder / "waiting-orders"
    desk.evolve()
    refuse_orders(desk, "check_violation")
    desk.orders()
    eventually(lambda: list(folder.glob("*.refused")))
    shutil.rmtree(folder)
    with pytest.raises(ServiceError, match="cannot be recorded"):
        Client(desk.address, patience=0).orders(NAME, STOCK)


def test_a_record_that_comes_late_does_not_reach_a_new_cohort_of_that_name(desk, monkeypatch):
    desk.evolve()
    late, add = [], OrderLog.add
    monkeypatch.setattr(OrderLog, "add", lambda *given: late.append(given))
    desk.orders()
    desk.operate("archive")
    desk.client.delete(NAME)
    assert add(*late[0])
    desk.submit()
    assert add(*late[0])
    assert desk.execute("SELECT count(*) FROM orders") == 0


def test_a_cohort_that_is_deleted_while_it_orders_leaves_no_record(on_postgres):
    desk = on_postgres

    def order():
        with suppress(InputError):
            while desk.orders():
                pass

    for _ in range(3):
        desk.evolve()
        with ThreadPoolExecutor() as pool:
            for _ in range(4):
                pool.submit(order)
            eventually(lambda: desk.execute("SELECT count(*) FROM orders"))
            desk.operate("archive")
            desk.client.delete(NAME)
        assert desk.execute("SELECT count(*) FROM orders") == 0
