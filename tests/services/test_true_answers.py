"""What the scheduler says has happened, has."""

from dataclasses import fields, replace
from datetime import date, timedelta

import pandas as pd
import pytest

from invevolve.cohort.item import Item
from invevolve.cohort.supply import SupplierReport
from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales
from invevolve_services.client import RefusedError
from tests.services import samples
from tests.services.desk import NAME, decided, with_policy

STEADY = {"every": 0, "drift": 0}
SKUS = samples.sales(0, 1).skus
STOCK = samples.stock(samples.sales(0, 1))


def test_an_epoch_that_is_approved_late_has_saved_nothing_yet(desk):
    desk.evolve(mode="approval", **STEADY)
    desk.feed(200, 260)
    desk.operate("approve")
    desk.watch()
    cohort = desk.status().cohort
    assert not (cohort.HasField("realised_saving") or cohort.HasField("recent_saving"))
    assert not desk.client.results(NAME).results
    assert desk.execute("SELECT count(*) FROM report_results") == 0
    desk.feed(260, 263)
    total = desk.client.results(NAME).total
    assert total.periods == desk.status().cohort.watched_days == 3
    assert desk.status().cohort.realised_saving == pytest.approx(
        total.saving / total.reference.total
    )


def test_a_used_request_id_takes_no_other_request(desk):
    desk.evolve(**STEADY)
    desk.submit(200, 201, factor=2, start_epoch=False, request_id="monday")
    desk.client.retract(NAME)
    with pytest.raises(RefusedError, match="another request has used this id"):
        desk.submit(200, 201, start_epoch=False, request_id="monday")
    with pytest.raises(RefusedError, match="submission 2, which has been retracted"):
        desk.submit(200, 201, factor=2, start_epoch=False, request_id="monday")
    desk.operate("resume", request_id="once")
    with pytest.raises(RefusedError, match="another request"):
        desk.operate("rollback", request_id="once")
    assert desk.status().cohort.today == "2017-07-20" and not desk.status().cohort.rolled_back


def test_one_day_is_not_taken_for_a_week(lite):
    days = pd.date_range("2024-01-01", periods=77)
    rows = pd.DataFrame({"date": days, "sku": "A", "demand": 40})
    lite.client.submit(NAME, read_sales(rows[:70], ReadOptions(period="week")), **samples.TERMS)
    with pytest.raises(InputError, match="give all of its days together once it is over"):
        read_sales(rows[70:71], kept=lite.client.mapping(NAME))
    with pytest.raises(RefusedError, match="looks like one day and not a week"):
        lite.client.submit(NAME, read_sales(rows[70:71]))
    week = read_sales(rows[70:], kept=lite.client.mapping(NAME))
    assert lite.client.submit(NAME, week).today == "2024-03-18"


def test_a_day_dated_a_month_early_needs_confirming_and_a_correction_does_not(desk):
    desk.submit()
    yesterday = samples.sales(200, 201)
    misdated = replace(yesterday, start=yesterday.start - timedelta(30))
    with pytest.raises(
        RefusedError, match=r"adds no day, and rewrites \d stored sales of 2017-06-20"
    ):
        desk.client.submit(NAME, misdated)
    two_rows = samples.scaled(samples.sales(190, 191), 3).select([0, 1])
    assert desk.client.submit(NAME, two_rows).corrections
    assert desk.submit(199, 200, factor=2).corrections > 4  # a day that was sent before its end
    assert desk.client.submit(NAME, misdated, force=True).corrections > 4


def test_an_action_fails_once_the_state_that_its_author_saw_has_changed(desk):
    desk.evolve(rollout=0.1, **STEADY)
    seen = desk.status().cohort.state_id
    desk.feed(200, 201)  # sales alone change no decision
    assert desk.operate("widen", seen=seen).rollout_share == 0.2
    with pytest.raises(RefusedError, match="has changed since it was shown"):
        desk.operate("widen", seen=seen)
    assert desk.status().cohort.rollout_share == 0.2
    assert sum(sku.in_rollout for sku in desk.client.skus(NAME)) == 2


def test_orders_that_differ_from_their_preview_are_neither_served_nor_recorded(lite):
    lite.evolve(with_policy(decided(), 55))
    seen = list(lite.client.orders(NAME, STOCK, preview=True).list_ids)
    assert lite.client.orders(NAME, STOCK, seen=seen).orders[0].quantity == 55
    lite.operate("rollback")
    with pytest.raises(RefusedError, match="the orders have changed"):
        lite.client.orders(NAME, STOCK, seen=seen)
    assert len(list(lite.client.order_records(NAME))) == len(SKUS)


def test_each_epoch_shows_what_it_does_now(lite):
    def standings():
        return [epoch.standing for epoch in lite.status().epochs]

    for seed in (1, 2):
        lite.evolve(seed=seed)
    assert standings() == ["replaced", "live"]
    lite.evolve(seed=3, rollout=0.5)
    assert standings() == ["replaced", "incumbent", "staged"]
    lite.operate("rollback")
    lite.submit(seed=4)
    assert standings() == ["replaced", "replaced", "rolled_back", "queued"]


def test_every_reason_is_in_the_audit_log_once(desk):
    desk.evolve()
    desk.client.submit(NAME, reason="new suppliers")
    for reason in ("it lost", "I agree"):
        desk.operate("rollback", reason=reason)
    details = [entry.detail for entry in desk.client.audit(NAME)]
    assert [details.count(said) for said in ("new suppliers", "it lost", "I agree")] == [1, 1, 1]
    with pytest.raises(InputError, match="reason: has only spaces"):
        desk.operate("pause", reason="  ")


def test_a_persons_order_stands_on_a_day_that_is_no_order_day(lite):
    sales = samples.sales(0, 200)
    priced = replace(sales, items={sku: Item.of({"unit_cost": "2"}, {}) for sku in SKUS})
    first = lite.client.submit(NAME, priced, **samples.QUICK, **STEADY)
    lite.finish(first.epoch_id, with_policy(decided(), 0))
    lite.configure(order_days=["sat"])
    lite.client.override(NAME, SKUS[0], "quantity", quantity=50, until=date(2017, 8, 1))
    thursday = lite.orders()[0]
    assert (thursday.quantity, thursday.value) == (50, 100)
    for day, quantity in ((200, 0), (201, 50)):  # from then on, it keeps to the order days
        lite.submit(day, day + 1, start_epoch=False)
        assert lite.quantities()[0] == quantity


def test_waste_and_orders_are_itemised(desk):
    result = with_policy(decided(), 30)
    terms = {"shelf_life": 3, "waste_cost": 2, "order_cost": 5}
    skus = tuple(replace(sku, terms=replace(sku.terms, **terms)) for sku in result.skus)
    desk.evolve(replace(result, skus=skus), **terms, **STEADY)
    desk.feed(200, 203)
    total = desk.client.results(NAME).total
    assert total.costs.ordering == 5 * 3 * len(SKUS) and total.costs.waste > 0
    assert total.costs.other == pytest.approx(total.costs.waste + total.costs.ordering)
    assert desk.gauge("cohort_waste_ratio") == pytest.approx(
        total.costs.waste / total.reference.total
    )


def test_what_is_not_known_has_no_gauge(lite):
    epoch = lite.submit(mode="approval").epoch_id
    unknown = ["certified_saving_ratio", "realised_saving_ratio", "recent_saving_ratio"]
    unknown += ["last_week_saving_ratio", "unanswered_orders", "waste_ratio", "on_time_ratio"]
    assert {lite.gauge(f"cohort_{name}") for name in (*unknown, "epoch_age_seconds")} == {None}
    lite.finish(epoch)
    assert {lite.gauge(f"cohort_{name}") for name in unknown} == {None}
    assert lite.gauge("cohort_epoch_age_seconds") > 0
    assert not lite.operate("approve").certified_saving  # the gate is off


def test_the_suppliers_record_is_weighed_by_its_lines(lite):
    def report(name, lines, on_time, fill):
        rest = {field.name: 0 for field in fields(SupplierReport)}
        return SupplierReport(
            **rest | {"supplier": name, "lines": lines, "on_time": on_time, "fill": fill}
        )

    reports = report("prompt", 30, 1, 1), report("slow", 10, 0.2, 0.6)
    lite.evolve(replace(decided(), supplier_reports=reports))
    gauges = [lite.gauge(f"cohort_{name}_ratio") for name in ("on_time", "supplier_fill")]
    assert gauges == pytest.approx([0.8, 0.9])
