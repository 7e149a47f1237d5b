from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from invevolve.cohort.history import GivenForecast
from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables import read_sales
from invevolve_services.scheduler.drift import measure_drift
from invevolve_services.scheduler.merging import merge, on_calendar_of
from invevolve_services.store.documents import pack_sales
from tests.services import samples


def table(*rows, columns=("date", "sku", "demand", "promo")):
    frame = pd.DataFrame([(f"2024-03-{day:02}", *rest) for day, *rest in rows], columns=columns)
    return read_sales(frame)


def merged(*tables):
    history = None
    for new in tables:
        history = merge(history, new).history
    return history


OLD = table((1, "a", 4, 0), (2, "a", 5, 1), (3, "a", 6, 0), (4, "a", None, 1), (5, "a", None, 1))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (0, 2, 1, 2, 0)])
def test_pieces_in_any_order_make_the_whole(order):
    pieces = [samples.sales(0, 70), samples.sales(60, 119), samples.sales(119, 120)]
    whole, joined = samples.sales(0, 120), merged(*(pieces[at] for at in order))
    assert (joined.skus, joined.start) == (whole.skus, whole.start)
    assert np.array_equal(joined.demand, whole.demand)
    for name in samples.KNOWN_AHEAD:
        assert np.array_equal(joined.features[name], whole.features[name])


def test_the_same_table_twice_changes_nothing():
    new = table((3, "b", 1, 0), (4, "a", 2, 1), (6, "b", None, 1))
    assert pack_sales(merged(OLD, new, new)) == pack_sales(merged(OLD, new))


def test_a_late_correction_touches_only_its_own_rows():
    result = merge(merged(OLD), table((1, "a", 9, 1), (3, "a", 6, 0)))
    assert result.corrections == 1 and result.history.demand.tolist() == [[9, 5, 6]]
    assert result.history.features["promo"].tolist() == [[1, 1, 0, 1, 1]]


def test_a_new_plan_replaces_the_old_and_an_old_plan_does_not_rewrite_the_past():
    replanned = merged(OLD, table((4, "a", 7, 0), (5, "a", None, 0), (6, "a", None, 1)))
    assert replanned.periods == 4 and replanned.features["promo"].tolist() == [[0, 1, 0, 0, 0, 1]]
    assert merged(replanned, OLD).features["promo"][0, 3] == 0


def test_a_table_without_the_feature_leaves_the_plan_standing():
    history = merged(OLD, table((4, "a", 7), (4, "b", 2), columns=("date", "sku", "demand")))
    assert history.features["promo"][0].tolist() == [0, 1, 0, 1, 1]
    assert history.demand.tolist() == [[4, 5, 6, 7], [0, 0, 0, 2]]
    assert history.first_period.tolist() == [0, 3] and np.isfinite(history.features["promo"]).all()


def test_one_skus_plan_leaves_every_other_cell_and_plan_alone():
    days = [(day, sku, 5, day % 2) for day in range(1, 9) for sku in "abc"]
    stored = merged(table(*days, *((day, sku, None, 1) for day in (9, 10) for sku in "abc")))
    plan = [(day, "a", None, 7) for day in range(10, 20)]
    for last_day in (days[-3:], days[-3:-2]):
        after = merge(stored, table(*last_day, *plan)).history
        assert after.features["promo"][0, 8:].tolist() == [1] + [7] * 10
        seen = [h.feature("promo", 25)[1:] for h in (stored, after)]
        assert np.array_equal(*seen)


def test_a_blank_price_keeps_the_stored_one_and_a_guess_follows_the_sales():
    def prices(*rows):
        return table(*rows, columns=("date", "sku", "demand", "price"))

    history = merged(prices((1, "a", 1, 2.5), (1, "b", 1, 4.0), (9, "a", None, 2.0)))
    for day in (2, 3):
        history = merge(history, prices((day, "a", 1, None), (day, "b", 1, 5.0))).history
    assert history.features["price"][:, [2, 8]].tolist() == [[2.5, 2.0], [5.0, 5.0]]


@pytest.mark.parametrize(("period", "step"), [("week", "W-MON"), ("month", "MS"), ("month", "ME")])
def test_weeks_and_months_merge_one_date_at_a_time(period, step):
    dates = pd.date_range("2024-01-01", periods=8, freq=step)
    frame = pd.DataFrame({"date": dates, "sku": "a", "demand": range(8), "price": range(2, 10)})
    history, whole = merged(read_sales(frame[:5])), read_sales(frame)
    for piece in (frame[5:6], frame[6:]):
        history = merge(history, on_calendar_of(history, read_sales(piece))).history
    assert (history.period, history.date_of(8)) == (period, whole.date_of(8))
    assert np.array_equal(history.demand, whole.demand)
    assert np.array_equal(history.features["price"], whole.features["price"])
    with pytest.raises(InputError, match=f"daily, and the cohort's sales are {period}ly"):
        on_calendar_of(history, table((4, "a", 1, 0), (5, "a", 1, 0)))
    with pytest.raises(InputError, match=f"read it with --period {period}"):
        on_calendar_of(history, read_sales(frame[7:].assign(lead_time=2)))
    with pytest.raises(InputError, match=f"{period}ly, and the cohort's sales are daily"):
        on_calendar_of(OLD, whole)


def test_forecasts_pile_up_in_the_order_made():
    def forecast(history, *entries):
        rows, known_from, days, values = map(np.array, zip(*entries, strict=True))
        return replace(history, given_forecast=GivenForecast(rows, known_from, days, values * 1.0))

    later = table((3, "b", 1, 0), (3, "a", 6, 0))
    a = later.skus.index("a")
    stored = forecast(OLD, (0, 1, 4, 10), (0, 3, 4, 11))
    given = merged(stored, forecast(later, (a, 1, 2, 12), (1 - a, 0, 1, 13))).given_forecast
    columns = [column.tolist() for column in vars(given).values()]
    assert list(zip(*columns, strict=True)) == [(0, 1, 4, 10), (1, 2, 3, 13), (0, 3, 4, 12)]


def test_drift_is_a_lasting_shift_and_not_a_usual_fortnight():
    before, after = samples.sales(0, 200), samples.sales(200, 214)
    as_of = after.start
    assert measure_drift(merged(before, after), as_of) < 0.25
    assert measure_drift(merged(before, samples.scaled(after, 4)), as_of) > 1
    assert measure_drift(merged(before, samples.scaled(samples.sales(200, 203), 4)), as_of) == 0


def with_receipts(*lines):
    """Each line has the days of March on which it was ordered and came, and what it brought."""
    rows = [
        ("a", f"2024-03-{day:02}", 10, "2024-03-03", came and f"2024-03-{came:02}", units)
        for day, came, units in lines
    ]
    names = ["sku", "ordered_on", "quantity", "due_date", "received_on", "received"]
    sales = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=8), "sku": "a", "demand": 1})
    return read_sales(sales, ReadOptions(receipts=pd.DataFrame(rows, columns=names)))


@pytest.mark.parametrize(
    ("first", "then", "kept"),
    [
        ([(1, 3, 10)], [(2, 4, 10)], [(0, 2, 10), (1, 3, 10)]),
        ([(1, None, 0)], [(1, 6, 10)], [(0, 5, 10)]),
        ([(1, 3, 10)], [(1, 4, 8)], [(0, 3, 8)]),
        ([(1, 3, 4)], [(1, 6, 6)], [(0, 2, 4), (0, 5, 6)]),
    ],
    ids=["another order", "it has come", "a correction", "the rest of it"],
)
def test_receipts_add_up_and_a_line_sent_again_replaces_itself(first, then, kept):
    sent = with_receipts(*then)
    found = merged(with_receipts(*first), sent, sent, table((8, "a", 1, 0))).receipts
    assert list(zip(found.ordered, found.arrived, found.received, strict=True)) == kept
