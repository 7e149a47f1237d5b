"""What the counts of orders say of each day, beside the sales."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from invevolve.cohort.history import SalesHistory
from invevolve.deployment.kept_counts import KeptCounts
from invevolve.shop.state import Delivery, Lot, StockLine
from invevolve.stockouts import reconstruct
from invevolve.stockouts.counts import Counts
from invevolve.stockouts.flags import COUNTED
from invevolve.stockouts.marking import marked

FIRST, BEFORE = date(2024, 1, 1), 56
TODAY, DAY = FIRST + timedelta(BEFORE), timedelta(1)
OTHERS = [f"other{number}" for number in range(8)]


def history_of(skus, demand, period="day"):
    demand = np.array(demand, float)
    return SalesHistory(tuple(skus), FIRST, demand, np.ones(demand.shape, bool), period=period)


def marks_of(history, counts):
    return marked(history, counts).features.get(COUNTED, history.demand * 0) > 0


def shop(sales, usual=10):
    """Tea's sales from today on, among SKUs that sell all of their 5 units every day."""
    others = [[10] * BEFORE + [5] * len(sales)] * len(OTHERS)
    history = history_of(["tea", *OTHERS], [[usual] * BEFORE + sales, *others])
    stock = dict.fromkeys(OTHERS, StockLine(5))
    return history, [Counts.of(TODAY + n * DAY, "day", stock, {}) for n in range(len(sales))]


def tea(line, sales, ordered=None, usual=10):
    history, counts = shop(sales, usual)
    own = Counts.of(TODAY, "day", {"tea": line}, {"tea": ordered} if ordered else {})
    return (marks_of(history, [own, *counts])[0, BEFORE:] * 1).tolist()


def awaiting(on_hand, *delivery):
    return StockLine(on_hand, deliveries=(Delivery(*delivery),))


CASES = {
    "followed for days": (StockLine(24), [10, 9, 5, 0], [0, 0, 1, 1]),
    "with its pipeline": (StockLine(7, (0, 20)), [7, 0, 12, 8], [1, 1, 0, 1]),
    "due today": (awaiting(9, 4, TODAY), [13], [1]),
    "sold before a delivery": (awaiting(11, 20, TODAY + DAY), [1, 10, 9], [0, 0, 0]),
    "a late delivery": (awaiting(9, 20, TODAY + DAY), [9, 0, 0, 11, 9], [1, 1, 1, 0, 1]),
    "an overdue one": (awaiting(9, 20, TODAY - DAY), [9, 0, 12], [1, 1, 0]),
    "an undated one": (awaiting(9, 20), [9, 12, 8], [1, 0, 1]),
    "sales pass the count": (StockLine(0, (12,)), [3, 9, 0], [0, 0, 0]),
    "kilograms": (StockLine(0.3), [0.1, 0.2], [0, 1]),
    "customers wait": (StockLine(0, owed=4), [0], [0]),
    "an unreadable row": (StockLine(0, problem="no number"), [0], [0]),
    "an old count": (StockLine(0, counted_on=TODAY - 5 * DAY), [0], [0]),
    "last night's count": (StockLine(0, counted_on=TODAY - DAY), [0], [1]),
    "a later count": (StockLine(0, counted_on=TODAY + DAY), [0], [0]),
    "an expired lot": (StockLine(9, lots=(Lot(3, TODAY - DAY),)), [6], [1]),
    "forgotten in the end": (StockLine(0), [0] * 37, [1] * 35 + [0] * 2),
}


@pytest.mark.parametrize("case", CASES)
def test_a_count_is_followed_until_the_next(case):
    line, sales, expected = CASES[case]
    assert tea(line, sales) == expected


def test_the_order_that_was_given_is_taken_to_come():
    assert tea(StockLine(8), [8, 0, 11, 9], Delivery(20, TODAY + 2 * DAY)) == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("due", "sales", "expected"),
    [(3, [10, 14, 0, 20], [0, 1, 1, 1]), (1, [10, 34, 0, 0], [0, 1, 1, 1])],
)
def test_an_undated_order_comes_when_it_was_promised(due, sales, expected):
    history, counts = shop(sales)
    first = Counts.of(
        TODAY, "day", {"tea": StockLine(24)}, {"tea": Delivery(20, TODAY + due * DAY)}
    )
    ordered = {"tea": Delivery(30, TODAY + 5 * DAY)}
    second = Counts.unpack(Counts.of(TODAY + DAY, "day", {"tea": awaiting(14, 20)}, ordered).pack())
    found = marks_of(history, [first, counts[0], second, *counts[1:]])
    assert found[0, BEFORE:].tolist() == expected


def test_a_slow_seller_may_just_not_have_sold_its_delivery():
    assert tea(StockLine(0, (2,)), [0, 0, 0], usual=0.3) == [1, 0, 0]


def test_of_two_counts_in_a_week_the_first_is_used():
    history = history_of(OTHERS, [[10] * 9 + [5]] * len(OTHERS), "week")
    monday = FIRST + 63 * DAY
    counts = [
        Counts.of(day, "week", dict.fromkeys(OTHERS, StockLine(left)), {})
        for day, left in ((monday, 5), (monday + 3 * DAY, 1))
    ]
    assert marks_of(history, counts)[:, -1].all()
    assert not marks_of(history, [replace(counts[0], period="day")]).any()


def random_shop(seed, skus, rate, days=200):
    random = np.random.default_rng(seed)
    demand, stock = random.poisson(rate, (2, skus, days))
    names = [f"s{number}" for number in range(skus)]
    lines = (dict(zip(names, map(StockLine, day.tolist()), strict=True)) for day in stock.T)
    counts = [Counts.of(FIRST + n * DAY, "day", its, {}) for n, its in enumerate(lines)]
    return names, demand, stock, counts


@pytest.mark.parametrize(("skus", "rate"), [(1, 8), (10, 3), (60, 0.3), (60, 40)])
def test_true_demand_is_left_alone_and_cut_sales_are_not(skus, rate):
    names, demand, stock, counts = random_shop(0, skus, rate)
    assert not marks_of(history_of(names, demand), counts).any()
    found, true = marks_of(history_of(names, np.minimum(demand, stock)), counts), demand >= stock
    assert not (found & ~true).any() and found.sum() > 0.8 * true.sum()


def test_counts_that_the_sales_keep_contradicting_are_warned_of():
    names, demand, stock, counts = random_shop(1, 30, 8)
    (warning,) = marked(history_of(names, demand), counts).warnings
    assert "sales keep exceeding the stock" in warning
    assert not marked(history_of(names, np.minimum(demand, stock)), counts).warnings


def test_a_day_of_made_up_stock_and_a_sku_that_needs_none_spoil_nothing_else():
    names, demand, stock, counts = random_shop(2, 40, 2)
    sales = np.minimum(demand, stock)
    sales[:4] = demand[:4]
    for each in counts:
        each.supply[:4] = 0
    counts[100].supply[:] = 0
    found = marks_of(history_of(names, sales), counts)
    assert found[:4].sum() < 0.05 * (sales[:4] == 0).sum() and not found[:, 100].any()
    assert (found == (demand >= stock))[4:, 102:].all()


@pytest.mark.parametrize("seed", range(3))
def test_no_mark_depends_on_a_later_count_or_sale(seed):
    names, demand, stock, counts = random_shop(seed, 20, 5, days=80)
    _, later, _, others = random_shop(seed + 10, 20, 5, days=80)
    sales, turn = np.minimum(demand, stock), 50 + seed
    before = marks_of(history_of(names, sales), counts)
    sales[:, turn:] = later[:, turn:]
    after = marks_of(history_of(names, sales), counts[:turn] + others[turn:])
    assert (after == before)[:, :turn].all() and (after != before).any()


def test_they_add_to_the_tables_marks_and_to_guesses():
    history, counts = shop([10, 0, 10])
    flagged = np.zeros(history.demand.shape)
    flagged[0, -2] = 1
    for table, proxy in (
        (replace(history, features={"stock_out": flagged}), False),
        (history, True),
    ):
        empty = reconstruct(marked(table, counts), (), proxy).history.shelf.empty
        assert empty[0, -2] and empty[1:, -3:].all() and empty.sum() == 1 + 3 * len(OTHERS)


def test_runs_at_once_lose_no_count_and_repeats_take_no_room(tmp_path):
    history, _ = shop([5])

    def run(sku):
        for on_hand in (1, 2, 5):
            counts = Counts.of(TODAY, "day", {sku: StockLine(on_hand)}, {})
            assert not KeptCounts(tmp_path).keep(counts)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, history.skus))
    assert KeptCounts(tmp_path).mark(history).features[COUNTED][:, -1].all()
    assert len(list((tmp_path / "counts").iterdir())) == len(history.skus)
