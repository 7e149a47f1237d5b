"""A cohort is archived, exported, imported and deleted, and its records expire."""

import io
import json
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from invevolve.errors import InputError
from invevolve_services.client import NotFoundError, RefusedError
from invevolve_services.store import removal, schema, submissions
from tests.services import samples
from tests.services.desk import NAME, decided, with_policy

SKUS = samples.sales(0, 1).skus
STOCK = samples.stock(samples.sales(0, 1))


def lived_in(desk):
    """An incumbent, a staged epoch, an override, results, orders and a queued epoch."""
    desk.evolve(seed=0)
    desk.evolve(with_policy(decided(), 55), seed=1, rollout=0.5)
    desk.client.override(NAME, SKUS[0], "retired")
    desk.feed(200, 203)
    desk.submit(203, 204)
    desk.orders()


def row_counts(desk):
    with desk.database.read() as connection:
        return {
            name: connection.scalar(sa.select(sa.func.count()).select_from(table))
            for name, table in schema.metadata.tables.items()
        }


def test_an_archived_cohort_can_only_be_read_until_it_is_deleted(desk):
    lived_in(desk)
    with pytest.raises(RefusedError, match=r"archive .* before deleting"):
        desk.client.delete(NAME)
    before = desk.quantities()
    assert desk.operate("archive").archived and desk.status().epochs[-1].state == "failed"
    for call in (desk.orders, desk.submit, lambda: desk.operate("rollback")):
        with pytest.raises(RefusedError, match="is archived"):
            call()
    assert desk.gauge("cohort_skus") is None
    desk.operate("unarchive")
    assert desk.quantities() == before

    desk.client.submit("neighbour", samples.sales(0, 9), **samples.TERMS)
    desk.operate("archive")
    for _ in range(2):
        desk.client.delete(NAME, reason="the shop closed", request_id="once")
    with pytest.raises(NotFoundError):
        desk.orders()
    assert list(desk.client.audit(NAME))[-1].detail == "the shop closed"
    left = {name: count for name, count in row_counts(desk).items() if count and name != "audit"}
    assert left == {"cohorts": 1, "sales": 1, "submissions": 1, "epochs": 1, "requests": 2}
    assert desk.submit(0, 9).submission == 1 and not desk.status().cohort.live_epoch


def test_an_export_is_imported_whole_beside_itself_or_into_another_database(desk, lite):
    lived_in(desk)
    file = desk.client.export_cohort(NAME)
    recorded = list(desk.client.order_records(NAME))
    with pytest.raises(RefusedError, match="already one named"):
        desk.client.import_cohort(NAME, file)
    for client, name in ((desk.client, "copy"), (lite.client, NAME)):
        state = client.import_cohort(name, file)
        assert (state.live_epoch == desk.status().cohort.live_epoch) == (name == NAME)
        assert [r.order.note for r in client.order_records(name)] == [
            r.order.note for r in recorded
        ]
        assert [order.quantity for order in client.orders(name, STOCK).orders] == desk.quantities()
        assert client.results(name) == desk.client.results(NAME)
        assert [e.outcome for e in client.status(name).epochs] == [*["deployed"] * 2, "withdrawn"]
        assert next(client.audit(name)).actor == "anonymous (imported)"
        assert client.retract(name).cohort.today == "2017-07-23"


def changed(file, member, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(file)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return out.getvalue()


def with_values(**values):
    def change(data):
        rows, out = pq.read_table(pa.BufferReader(data)).to_pylist(), io.BytesIO()
        pq.write_table(pa.Table.from_pylist([row | values for row in rows]), out)
        return out.getvalue()

    return change


def test_a_damaged_export_is_refused_and_leaves_nothing(lite):
    foreign = lite.client.submit("other", samples.sales(0, 9), **samples.TERMS).epoch_id
    lived_in(lite)
    file, before = lite.client.export_cohort(NAME), row_counts(lite)
    for damaged, said in [
        (file[:-99], "is not a cohort's export"),
        (changed(file, "manifest.json", lambda _: json.dumps({"format": 3})), "upgrade InvEvolve"),
        (changed(file, "sales.parquet", lambda data: data[:50]), "damaged"),
        (changed(file, "sales.parquet", with_values(body=b"junk")), "damaged"),
        (changed(file, "results.parquet", with_values(body=None)), "do not fit"),
        (changed(file, "cohorts.parquet", with_values(live_epoch=foreign)), "damaged"),
        (changed(file, "cohorts.parquet", with_values(today="soon")), "damaged"),
        (changed(file, "cohorts.parquet", with_values(watch="[]")), "damaged"),
        (
            changed(file, "cohorts.parquet", with_values(recent='{"periods": 1, "saving": "x"}')),
            "damaged",
        ),
        (changed(file, "cohorts.parquet", with_values(settings='{"mode": 3}')), "damaged"),
        (changed(file, "epochs.parquet", with_values(summary="{")), "damaged"),
    ]:
        with pytest.raises(InputError, match=said):
            lite.client.import_cohort("copy", damaged)
    assert row_counts(lite) == before


def test_retention_is_off_until_it_is_set_and_spares_what_is_in_use(desk, monkeypatch):
    monkeypatch.setattr(submissions, "_CHECKPOINT_EVERY", 3)
    oldest = desk.evolve(seed=9)
    lived_in(desk)
    before, orders = row_counts(desk), desk.quantities()
    before["orders"] += 8

    def expire(days_later):
        at = removal.now
        with monkeypatch.context() as patch:
            patch.setattr(removal, "now", lambda connection: at(connection) + days_later * 86_400)
            desk.database.change(removal.apply_retention, NAME)

    expire(10_000)
    assert row_counts(desk) == before
    desk.configure(retention_days=30)
    expire(29)
    assert row_counts(desk)["orders"] == 16
    expire(31)
    after = row_counts(desk)
    assert (after["orders"], after["costs"], after["results"], after["epochs"]) == (0, 0, 2, 4)
    assert desk.actions()[-1] == "expire" and desk.quantities() == orders
    with pytest.raises(RefusedError, match="no longer kept"):
        desk.operate("pin", epoch_id=oldest)
    with pytest.raises(RefusedError, match="too old"):
        desk.client.retract(NAME, 2)
    assert desk.client.retract(NAME, 3).cohort.today == "2017-07-23"
