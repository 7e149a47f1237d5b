from dataclasses import replace
from datetime import date, timedelta

import pytest

from invevolve.tables import Delivery, StockLine
from tests.cohorts import purchase_list
from tests.orders.shop import TODAY, epoch, line, steady


def due(days, quantity=30):
    return StockLine(60, deliveries=(Delivery(quantity, TODAY + timedelta(days)),))


@pytest.mark.parametrize(
    ("stock", "order", "said", "flags"),
    [
        (StockLine(60), 40, "60 on hand and 0 on order", ()),
        (due(0), 10, "30 on order", ()),
        (due(2), 10, "30 on order", ()),
        (due(5), 10, "30 on order", ()),
        (due(6), 40, "30 due on 2024-05-26, after today's order arrives: not counted", ()),
        (StockLine(60, (0,) * 89 + (30,)), 40, "not counted", ()),
        (due(-3), 23, "30 overdue, counted as 17 by the chance", ("overdue",)),
        (StockLine(60, deliveries=(Delivery(30, overdue=True),)), 17, "overdue", ("overdue",)),
        (due(-49), 40, "30 overdue, hardly counted: cancel or redate it", ("overdue",)),
        (due(-400), 40, "0 on order", ("overdue",)),
        (StockLine(60, (5,), (Delivery(30),)), 5, "30 on order without a date", ()),
        (StockLine(60, notes=("190 committed",)), 40, "190 committed", ()),
        (StockLine(60, counted_on=date(2024, 4, 1)), 40, "counted on 2024-04-01", ("old-count",)),
        (StockLine(60, counted_on=date(2024, 5, 19)), 40, "60 on hand", ()),
    ],
)
def test_each_kind_of_delivery_has_a_stated_treatment(stock, order, said, flags):
    found = line(steady(), stock)
    assert (found.order, found.flags) == (order, flags)
    assert said in found.reason


def test_a_late_delivery_counts_for_what_it_can_serve_before_the_next_order_arrives():
    history = steady()
    weekly = epoch(history, order_days=(0,))
    assert line(history, due(9, 500), result=weekly).order == 40 - 3 * 10
    assert line(history, due(12, 500), result=weekly).order == 40


@pytest.mark.parametrize("lead_time", [0, 1, 2])
def test_short_lead_times_count_what_arrives_with_the_order_and_nothing_later(lead_time):
    history = steady()
    result = epoch(history, lead_time=lead_time)
    assert line(history, due(lead_time), result=result).order == 10
    assert line(history, due(lead_time + 1), result=result).order == 40


def test_skus_with_different_lead_times_each_see_their_own_pipeline():
    history = steady()
    result = epoch(history, ["tea"])
    result = replace(result, skus=result.skus + epoch(history, ["jam"], lead_time=2).skus)
    stock = dict.fromkeys(["tea", "jam"], StockLine(0, (1, 2, 4, 8)))
    assert [o.order for o in purchase_list(result, history, stock).lines] == [85, 97]


def test_a_stock_out_before_anything_can_arrive_is_flagged():
    assert "about 30 short" in line(steady(), 20).reason
    assert line(steady(), StockLine(20, (0, 30))).flags == ()
    assert line(steady(), StockLine(20, (0, 0, 0, 30))).flags == ("stock-out",)


def test_one_bad_line_stops_no_other_and_an_old_table_is_named():
    history = steady()
    stock = {
        "tea": StockLine(0, problem="the count is empty"),
        "jam": StockLine(60, counted_on=date(2024, 3, 1)),
    }
    listed = purchase_list(epoch(history), history, stock).summary()
    assert [(s["order"], s["flags"]) for s in listed["skus"]] == [
        (None, ["unanswered"]),
        (40, ["old-count"]),
    ]
    assert listed["skus"][0]["reason"] == "the count is empty"
    assert "dated 2024-03-01, 80 days before today" in listed["warnings"][0]
