"""The scheduler's rules, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from invevolve.errors import InputError
from invevolve.replay.runner import LocalRunner
from invevolve_services.client import Client, NotFoundError, RefusedError
from invevolve_services.errors import BusyError
from invevolve_services.scheduler import guarded_runner
from invevolve_services.store import documents, epochs, schema, watches
from invevolve_services.store.database import database_url
from tests.services import samples
from tests.services.desk import NAME, Desk, decided, local_orders, with_policy


def test_migrations_build_the_schema_and_an_unknown_revision_is_refused(desk):
    assert desk.database.migrate() == desk.database.migrate(apply=False)
    with desk.database.write() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="upgrade InvEvolve"):
        desk.database.migrate()


def test_an_epoch_asked_for_without_sales_runs_again_though_nothing_changed(desk):
    first = desk.evolve()
    assert desk.submit().epoch_id == first
    second = desk.client.submit(NAME).epoch_id
    assert second != first
    assert desk.client.submit(NAME).epoch_id == second
    desk.finish(second)
    assert desk.client.orders(NAME, samples.stock(samples.sales(0, 1))).epoch_id == second


def test_the_audit_log_cannot_be_rewritten(desk):
    desk.submit()
    for change in (sa.delete(schema.audit), sa.update(schema.audit).values(actor="else")):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), desk.database.write() as c:
            c.execute(change)
    assert desk.actions() == ["configure", "ingest", "queue"]


def test_repeating_a_submission_changes_nothing_even_after_a_correction(desk):
    first = desk.submit(request_id="monday")
    desk.finish(first.epoch_id)
    again = desk.submit()
    assert first.changed and not again.changed and again.epoch_id == first.epoch_id
    corrected = desk.submit(190, 191, factor=2, force=True)
    assert corrected.corrections and corrected.epoch_id != first.epoch_id
    repeat = desk.submit(request_id="monday")
    assert repeat.repeated and not first.repeated and repeat.epoch_id == first.epoch_id
    assert not desk.submit(190, 191, factor=2).changed and desk.actions().count("ingest") == 2


def test_concurrent_submissions_all_land_and_share_one_epoch(desk):
    pieces = [samples.sales(day, day + 10) for day in range(0, 60, 10)]
    with ThreadPoolExecutor(6) as pool:
        answers = pool.map(lambda piece: desk.client.submit(NAME, piece, **samples.QUICK), pieces)
        assert len({answer.epoch_id for answer in answers}) == 1
    stored = desk.database.query(documents.get_sales, NAME, 6)
    assert (stored.demand == samples.sales(0, 60).demand).all()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lead_time": -1}, "lead_time must be at least 0"),
        ({"lead_time": None}, "has no lead_time"),
        ({"lead_time": 2**40}, "lead_time must be at most"),
        ({"mode": "brave"}, "mode must be"),
        ({"gate": "open"}, "gate must be"),
        ({"reference": "import os"}, "reference must be"),
        ({"known_ahead": ["rain"]}, "known-ahead feature 'rain'"),
        ({"drift": float("nan")}, "drift must be"),
        ({"colour": "red"}, "colour"),
        ({"factor": -1}, "sales.demand"),
    ],
)
def test_a_refused_submission_names_the_field_and_leaves_nothing(cut_off, options, named):
    with pytest.raises(InputError, match=named):
        cut_off.submit(stop=9, **options)
    assert cut_off.client.cohorts() == []


def test_the_epoch_queue_is_bounded(cut_off, monkeypatch):
    monkeypatch.setattr(epochs, "MAX_QUEUED_EPOCHS", 0)
    with pytest.raises(BusyError, match="epochs is full"):
        Client(cut_off.client._scheduler.target, patience=0).submit(
            NAME, samples.sales(0, 9), **samples.QUICK
        )


def test_epochs_start_on_the_cadence_and_on_drift(desk):
    desk.evolve(every=28)
    assert not desk.submit(200, 227, start_epoch=False).epoch_id
    desk.finish(desk.submit(227, 228, start_epoch=False).epoch_id)
    assert desk.submit(228, 242, factor=5, start_epoch=False).epoch_id
    assert [epoch.trigger for epoch in desk.status().epochs] == ["submit", "cadence", "drift"]


def test_a_paused_cohort_takes_sales_and_runs_nothing(desk):
    desk.evolve()
    assert desk.operate("pause").paused
    epoch_id = desk.submit(200, 210).epoch_id
    assert not desk.database.query(epochs.next_in_line) and desk.gauge("epochs_queued") == 0
    assert not desk.database.change(epochs.claim, epoch_id, 0, "test", "workflow")
    desk.operate("resume")
    assert [epoch.id for epoch in desk.database.query(epochs.next_in_line)] == [epoch_id]


def test_an_attempt_that_was_taken_away_cannot_deploy(desk):
    epoch_id, change = desk.submit().epoch_id, desk.database.change
    assert change(epochs.claim, epoch_id, 0, "frozen", "workflow")
    assert not change(epochs.claim, epoch_id, 0, "rival", "workflow")
    change(epochs.retry, epoch_id, 0, "lost", 3)
    assert change(epochs.claim, epoch_id, 1, "test", "workflow")
    desk.finish(epoch_id, decided().rolled_back("stale"), attempt=0)
    assert desk.status().epochs[0].state == "running"
    for _ in range(2):
        desk.finish(epoch_id, attempt=1)
    assert desk.actions().count("deployed") == 1 and desk.quantities() == local_orders(decided())


def test_attempts_are_capped_and_the_incumbent_stays(desk):
    live, doomed = desk.evolve(), desk.submit(seed=1).epoch_id
    for attempt in range(3):
        assert desk.database.change(epochs.claim, doomed, attempt, "test", "workflow")
        desk.database.change(epochs.retry, doomed, attempt, "no\0luck", 3)
    status = desk.status()
    assert (status.epochs[-1].state, status.epochs[-1].error) == ("failed", "no luck")
    assert status.cohort.live_epoch == live and desk.quantities() == local_orders(decided())
    assert desk.submit(seed=1).epoch_id != doomed


def test_rollback_and_pin(desk):
    on_reference = decided().rolled_back("test")
    assert local_orders(on_reference) != local_orders(decided())
    first = desk.evolve()
    assert desk.operate("rollback", reason="a bad week").rolled_back == "a bad week"
    assert desk.quantities() == local_orders(on_reference)
    assert desk.gauge("cohort_reference_share") == 1
    assert {sku.status for sku in desk.client.skus(NAME)} == {"reference"}
    desk.operate("pin", epoch_id=first)
    desk.evolve(on_reference, seed=1)
    assert desk.status().epochs[-1].outcome == "held" and desk.gauge("cohort_reference_share") == 0
    assert desk.quantities() == local_orders(decided())
    desk.operate("unpin")
    assert desk.evolve(on_reference, seed=2) == desk.status().cohort.live_epoch
    assert {"rollback", "pin", "held", "unpin"} <= set(desk.actions())
    past = desk.client.sku(NAME, decided().skus[0].sku).history
    assert [entry.status for entry in past] == ["uncertified", "reference", "reference"]


def test_approval(desk):
    first = desk.evolve(mode="approval")
    assert desk.quantities() == local_orders(decided().rolled_back("test"))
    assert desk.gauge("cohort_awaiting_approval") == 1
    desk.evolve(seed=1)
    with pytest.raises(RefusedError, match="superseded"):
        desk.operate("approve", epoch_id=first)
    desk.operate("reject")
    third = desk.evolve(seed=2)
    assert desk.operate("approve").live_epoch == third
    assert [e.outcome for e in desk.status().epochs] == ["superseded", "rejected", "deployed"]
    assert desk.quantities() == local_orders(decided())


def test_in_shadow_the_reference_orders_and_the_policy_is_shown(desk):
    desk.evolve(mode="shadow")
    assert desk.quantities() == local_orders(decided().rolled_back("test"))
    assert [order.shadow_quantity for order in desk.orders()] == local_orders(decided())
    desk.client.submit(NAME, start_epoch=False, mode="auto")
    assert desk.quantities() == local_orders(decided())


def test_without_a_sandbox_the_reference_orders_whatever_the_policy_is_called(cut_off, monkeypatch):
    ran = []

    class Spy(LocalRunner):
        def run(self, cohort, trials):
            ran.extend(trial.source for trial in trials)
            return super().run(cohort, trials)

    monkeypatch.setattr(guarded_runner, "LocalRunner", Spy)
    skus = [replace(s, deployed=replace(s.deployed, proposer="baseline")) for s in decided().skus]
    cut_off.evolve(replace(decided(), skus=tuple(skus)))
    assert all(order.fallback and "unavailable" in order.note for order in cut_off.orders())
    assert cut_off.quantities() == local_orders(decided().rolled_back("test"))
    assert ran and skus[0].deployed.source not in ran


def test_one_bad_sku_does_not_stop_an_order_but_a_bad_request_does(cut_off):
    client, sku = cut_off.client, decided().skus[0].sku
    with pytest.raises(NotFoundError, match="none named"):
        cut_off.orders()
    epoch_id = cut_off.submit().epoch_id
    for call in (cut_off.orders, lambda: cut_off.operate("rollback")):
        with pytest.raises(RefusedError, match="yet"):
            call()
    cut_off.finish(epoch_id)
    line = samples.stock(samples.sales(0, 1))[sku]
    known, unknown = client.orders(NAME, {sku: line, "ghost": line}, decided().as_of).orders
    assert known.HasField("quantity") and not unknown.HasField("quantity") and unknown.error
    with pytest.raises(InputError, match=r"stock\[0\].on_hand"):
        client.order(NAME, sku, float("nan"))
    with pytest.raises(RefusedError, match="add any sales that are missing"):
        client.orders(NAME, {sku: line}, date(2018, 1, 1))


def test_an_order_counts_the_demand_that_stock_outs_hid(listen, sandbox, tmp_path):
    desk, plain = Desk(listen, database_url(None, tmp_path), sandbox), samples.sales(0, 200)
    out = np.zeros(plain.demand.shape)
    out[:4, -10:] = 1
    features = {**plain.features, "stock_out": out}
    history = replace(plain, demand=plain.demand * (1 - out), features=features)
    desk.finish(desk.client.submit(NAME, history, **samples.QUICK).epoch_id)
    unmarked = replace(history, features=plain.features)
    assert (
        desk.quantities() == local_orders(decided(), history) != local_orders(decided(), unmarked)
    )


def test_the_watch_records_a_saving_and_rolls_back_a_loser(desk):
    desk.evolve(every=0, drift=0)
    desk.submit(200, 260, start_epoch=False)
    assert desk.database.change(watches.lease, 60).name == NAME
    assert desk.database.change(watches.lease, 60) is None
    assert not desk.watch() and desk.status().cohort.watched_days == 60
    assert desk.gauge("cohort_realised_saving_ratio") == desk.status().cohort.realised_saving != 0
    desk.finish(desk.client.submit(NAME).epoch_id, with_policy(decided(), 0))
    desk.submit(260, 267, start_epoch=False)
    assert desk.watch()
    assert "losing" in desk.status().cohort.rolled_back and desk.actions()[-1] == "rollback"
