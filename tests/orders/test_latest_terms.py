"""An order goes by the latest terms that its morning knew."""

from datetime import date

import pandas as pd
import pytest

import invevolve
from tests.tables.test_cases import SALES

COSTS = {"holding_cost": 1, "lost_sale_cost": 10, "rounds": 0}
STOCK = pd.DataFrame({"sku": ["00101", "00102", "TEA-3"], "on_hand": 5})


def with_lead_times(before, after):
    sales = pd.read_csv(SALES, dtype={"sku": str})
    return sales.assign(lead_time=(sales.date < "2025-03-20").map({True: before, False: after}))


def test_today_and_an_earlier_date():
    sales = with_lead_times(2, 6)
    evolved = invevolve.evolve(sales, **COSTS)
    for today, lead_time in ((None, 6), (date(2025, 3, 21), 6), (date(2025, 3, 20), 2)):
        line = invevolve.order(evolved, sales, STOCK, date=today).iloc[0]
        assert (pd.Timestamp(line.arrives_on) - pd.Timestamp(line.date)).days == lead_time


def test_the_latest_price_sets_the_cost_of_a_lost_sale():
    sales = with_lead_times(10, 14).rename(columns={"lead_time": "price"}).assign(unit_cost=4)
    history = invevolve.tables.read_sales(sales, invevolve.tables.ReadOptions(holding_rate=0.2))
    assert history.item("00101").terms["lost_sale_cost"] == 10
    assert history.with_terms_of(70).item("00101").terms["lost_sale_cost"] == 6


@pytest.mark.parametrize(("before", "after"), [(2, 6), (6, 0)])
def test_a_backtest_learns_of_a_change_only_then_and_loses_no_delivery(before, after):
    when = {"start": "2025-03-12", "every": 10}
    steady, changed = (
        invevolve.backtest(with_lead_times(before, last), **when, **COSTS).ledger
        for last in (before, after)
    )
    early = changed.date.astype(str) < "2025-03-21"
    assert changed[early].equals(steady[early]) and not changed.equals(steady)
