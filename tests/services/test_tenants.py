"""One cohort, caller or broken service does not stop the rest."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from secrets import token_hex

import pytest

from invevolve.errors import InputError
from invevolve_services.client import Client, ServiceError
from invevolve_services.errors import BusyError
from invevolve_services.rpc import server
from invevolve_services.rpc.queue import Queue
from invevolve_services.sandbox import runners
from invevolve_services.sandbox.service import Sandbox
from invevolve_services.scheduler import intake
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.worker import Worker
from invevolve_services.store import cohorts, documents, epochs
from invevolve_services.store.database import database_url
from tests.services import samples
from tests.services.desk import NAME, Desk, decided, with_policy
from tests.services.fleet import PATIENCE, Process, eventually

LONG_NAME = token_hex(1600)  # so random that PostgreSQL cannot compress it to fit


def with_long_name(sales):
    return replace(sales, skus=(LONG_NAME, *sales.skus[1:]), items={}, notes=())


def worker_of(desk):
    return Worker(
        SchedulerConfig(desk.url, *[desk.sandbox] * 3, desk.folder), desk.database, "test"
    )


def test_a_sku_name_has_a_limit(on_postgres):
    with pytest.raises(InputError, match="has 3,200 characters, over the limit of 500"):
        on_postgres.client.submit(NAME, with_long_name(samples.sales(0, 200)), **samples.QUICK)
    assert not on_postgres.client.cohorts()


def test_a_value_that_the_database_cannot_hold_is_no_outage(on_postgres, monkeypatch):
    """Such a name may be among sales that were stored before there was a limit."""
    desk, result = on_postgres, decided()
    monkeypatch.setattr(intake, "MAX_SKU", 10_000)
    epoch = desk.client.submit(
        NAME, with_long_name(samples.sales(0, 200)), **samples.QUICK
    ).epoch_id
    result = replace(result, skus=(replace(result.skus[0], sku=LONG_NAME), *result.skus[1:]))
    with pytest.raises(InputError, match="cannot hold a name or value this long"):
        desk.finish(epoch, result)


def test_a_fault_in_the_data_fails_an_epoch_at_once_and_shows_in_status(lite):
    epoch = lite.submit().epoch_id
    lite.database.change(epochs.claim, epoch, 0, "test", "workflow")
    lite.execute("UPDATE sales SET body = x'00ff'")
    assert not worker_of(lite).evolve(epoch, 0)
    (failed,) = lite.status().epochs
    assert (failed.state, failed.failed_attempts) == ("failed", 1) and failed.error


def test_sales_that_cannot_be_costed_show_in_status_and_are_not_tried_again(lite):
    live = lite.evolve(every=0, drift=0)
    lite.submit(200, 203, start_epoch=False)
    lite.execute("UPDATE results SET body = x'00ff'")
    worker_of(lite).watch(lite.database.query(cohorts.get, NAME))
    assert lite.status().cohort.watch_failed and lite.gauge("cohort_watch_failed") == 1
    assert not lite.database.query(cohorts.get, NAME).is_due_a_watch
    with lite.database.write() as connection:
        mended = documents.pack_result(decided()), live
        connection.exec_driver_sql("UPDATE results SET body = ? WHERE epoch = ?", mended)
    lite.feed(203, 204)
    assert not lite.status().cohort.watch_failed


def test_a_cohort_leaves_the_last_slot_and_half_of_the_line_to_others():
    queue = Queue("test", 2, 4, keeps_room=True)
    with ExitStack() as held, ThreadPoolExecutor() as pool:
        held.enter_context(queue.slot(lambda: True, "greedy"))
        gone = threading.Event()
        waiting = [
            pool.submit(queue.slot(lambda: not gone.is_set(), "greedy").__enter__) for _ in "ab"
        ]
        eventually(lambda: queue._count(runs=False) == 2)
        with pytest.raises(BusyError, match="full"):
            held.enter_context(queue.slot(lambda: False, "greedy"))
        held.enter_context(queue.slot(lambda: False, "other"))
        gone.set()
        assert all("the call ended" in str(call.exception()) for call in waiting)


def test_cohorts_take_turns():
    queue, served = Queue("test", 1, 9), []

    def call(tenant):
        with queue.slot(lambda: True, tenant):
            served.append(tenant)

    with ThreadPoolExecutor(9) as pool, queue.slot(lambda: True, "a"):
        for count, tenant in enumerate("aaabbc", 1):
            pool.submit(call, tenant)
            eventually(lambda count=count: queue._count(runs=False) == count)
    assert "".join(served) == "bcabaa"


def test_only_one_order_waits_for_a_frozen_sandbox(listen, tmp_path, monkeypatch):
    monkeypatch.setattr(runners, "_ORDER_DEADLINE", 3)
    sandbox, asked = Process(tmp_path, ["sandbox"]).ready(), []
    desk = Desk(listen, database_url(None, tmp_path), sandbox.address)
    run = runners.RemoteOrderRunner.run
    try:
        desk.evolve(with_policy(decided(), 55))
        eventually(lambda: set(desk.quantities()) == {55})
        sandbox.freeze()
        monkeypatch.setattr(runners.RemoteOrderRunner, "run", lambda *a: asked.append(1) or run(*a))
        for _ in range(4):
            assert all(order.fallback for order in desk.orders())
            time.sleep(0.8)
        assert len(asked) == 1
        sandbox.thaw()
        eventually(lambda: set(desk.quantities()) == {55})
    finally:
        sandbox.kill()
        desk.scheduler.close()


def test_beside_an_older_scheduler_it_serves_orders_and_changes_nothing(desk):
    desk.evolve(with_policy(decided(), 55))
    desk.execute(f"INSERT INTO replicas (id, seen_at) VALUES ('old-1', {time.time() + 3600})")
    with Client(desk.address, patience=0) as client:
        with pytest.raises(ServiceError, match="until the older scheduler old-1 stops"):
            client.submit(NAME, seed=1)
        assert set(desk.quantities()) == {55}
        desk.execute(f"UPDATE replicas SET seen_at = {time.time() - 21}")
        assert client.submit(NAME, seed=1).epoch_id


def test_a_scheduler_starts_only_once_the_other_services_are_upgraded(
    listen, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(server, "GENERATION", 1)
    older = server.Server([Sandbox()], server.Access())
    address = f"127.0.0.1:{older.listen('127.0.0.1', 0)}"
    older.start()
    with ThreadPoolExecutor() as pool:
        try:
            starting = pool.submit(Desk, listen, database_url(None, tmp_path), address)
            eventually(lambda: "older replicas" in caplog.text or starting.done())
            assert not starting.done()
        finally:
            older.stop(0)
        starting.result(PATIENCE).scheduler.close()
