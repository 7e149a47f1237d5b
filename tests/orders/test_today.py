from datetime import date, timedelta

import numpy as np
import pytest

from invevolve.errors import InputError
from invevolve.orders.dating import date_warnings
from invevolve.replay.tuning import FittedPolicy
from tests.cohorts import policy_source
from tests.orders.shop import TODAY, epoch, line, sales, steady

LAST_WEEK = FittedPolicy(policy_source("return sum(demand_history[-7:])"), "user", {})
SATURDAY = ([10] * 6 + [0]) * 19 + [10] * 6


def test_a_gap_before_today_is_not_zero_demand():
    history = steady()
    today = TODAY + timedelta(10)
    found = line(history, 60, result=epoch(history, policy=LAST_WEEK), today=today)
    assert (found.date, found.order) == (today, 70)
    assert "for 10 days between that and today" in date_warnings(history, today)[0]


def test_mondays_list_follows_saturdays_sales_where_sunday_is_closed():
    history = sales({"tea": SATURDAY, "jam": SATURDAY})
    assert date_warnings(history, TODAY) == []
    result = epoch(history, policy=LAST_WEEK, order_days=(0, 4))
    found = line(history, 60, result=result)
    assert (found.date, found.order) == (TODAY, 60)
    sunday = line(history, 60, result=result, today=TODAY - timedelta(1))
    assert "Sunday is not an order day; the next is 2024-05-20" in sunday.reason


@pytest.mark.parametrize("ending", [[1], [0, 0, 0]])
def test_an_unfinished_last_day_is_flagged_and_a_date_leaves_it_out(ending):
    history = sales({"tea": [10] * 140 + ending, "jam": [4] * 140 + [0] * len(ending)})
    assert date_warnings(history)[-1].endswith("give --date 2024-05-20")
    assert line(history, 60, result=epoch(history, policy=LAST_WEEK), today=TODAY).order == 70
    assert date_warnings(history, TODAY) == [
        "today is 2024-05-20, so the sales from 2024-05-20 on are left out"
    ]


@pytest.mark.parametrize("rate", [0.1, 3, 40])
def test_ordinary_noise_gets_no_hint(rate):
    demand = np.random.default_rng(0).poisson(rate, 200)
    assert not any(date_warnings(sales({"tea": demand[:days]})) for days in range(60, 200))


@pytest.mark.parametrize(
    ("today", "message"),
    [(date(2025, 5, 20), "give newer sales"), (date(2024, 1, 1), "no sales before")],
)
def test_a_date_far_from_the_sales_is_refused(today, message):
    with pytest.raises(InputError, match=message):
        line(steady(), 60, today=today)
