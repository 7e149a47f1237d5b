import numpy as np
import pandas as pd
import pytest

import invevolve
from benchmarks import stockouts
from benchmarks.stockouts import EPOCHS, operate, true_demand
from invevolve.cohort.terms import Terms
from tests.cohorts import frame_of, promoted

EVERY = 14
OPTIONS = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 3, "known_ahead": ["promo"]}
OPTIONS |= {"rounds": 1}


def test_twelve_epochs_spiral_down_on_sales_and_hold_on_reconstructed_demand():
    truth = true_demand(skus=30, days=35 + EPOCHS * EVERY, excess=0.3, seed=5)
    raw, mended = (operate(truth, EVERY, sees, rounds=2) for sees in ("sales", "reconstructed"))
    start = raw.fill_rate[:2].mean()
    assert raw.fill_rate[-4:].mean() < start - 0.05
    assert mended.fill_rate[-4:].mean() > start - 0.03
    # An upward spiral would show here, as the cost of surplus stock.
    assert mended.cost[2:].mean() < raw.cost[2:].mean()


@pytest.mark.parametrize(("terms", "days"), [(Terms(2, 1, 3), 60), (Terms(10, 1, 5), 120)])
def test_the_hold_stops_a_certified_policy_from_emptying_the_shelves(monkeypatch, terms, days):
    monkeypatch.setattr(stockouts, "TERMS", terms)
    truth = true_demand(skus=20, days=days + EPOCHS * 30, excess=0.3, seed=1)
    free, held = (operate(truth, 30, "sales", guarded=guarded) for guarded in (False, True))
    assert held.fill_rate[-3:].mean() > free.fill_rate[-3:].mean() + 0.2


@pytest.mark.parametrize("later", [150, 400])
def test_standing_orders_are_not_taken_for_stock_outs(tmp_path, later):
    dates = pd.date_range("2024-01-01", periods=later, name="date")
    week = np.random.default_rng(0).integers(5, 60, (7, 30))
    grid = pd.DataFrame(week[dates.day_of_week], dates).add_prefix("sku")
    options = {**OPTIONS, "known_ahead": [], "out": tmp_path}
    for day in (120, later):
        sales = grid[:day].reset_index().melt("date", var_name="sku", value_name="demand")
        summary = invevolve.evolve(sales, **options).summary
        assert statuses(summary) == {"certified"}
        assert not any("stock-out" in warning for warning in summary["warnings"])


class Shop:
    """It orders by the policies in `out` for 30 days, and shows them the given table."""

    def __init__(self, out, table):
        self._demand = frame_of(promoted(skus=30, days=150, seed=3))
        self._grid = grid = self._demand.pivot(
            index="date", columns="sku", values="demand"
        ).dropna()
        self._sold, self._counted = sold, counted = grid.copy(), grid + 1
        stock = pd.DataFrame({"on_hand": 20.0, "arrives_in_1": 10.0}, index=grid.columns)
        invevolve.evolve(self.known(table, 120), **OPTIONS, gate="none", out=out)
        for day in range(120, 150):
            self.orders = invevolve.order(out, self.known(table, day), stock.reset_index())
            counted.iloc[day] = stock.on_hand
            sold.iloc[day] = np.minimum(grid.iloc[day], stock.on_hand)
            stock["on_hand"] += stock.arrives_in_1 - sold.iloc[day]
            stock["arrives_in_1"] = self.orders.set_index("sku").order.astype(float)

    def known(self, table, day=150):
        seen = {"demand": self._grid if table == "demand" else self._sold}
        seen |= {"on_hand": self._counted} if table == "sales and counts" else {}
        columns = pd.DataFrame({name: cells[:day].stack() for name, cells in seen.items()})
        return self._demand.drop(columns="demand").merge(columns.reset_index(), how="left")


def statuses(summary):
    return {sku["status"] for sku in summary["skus"]}


@pytest.mark.parametrize(
    ("table", "is_warned"), [("sales", True), ("sales and counts", False), ("demand", False)]
)
def test_a_shop_whose_unmarked_sales_stop_at_its_stock_is_warned(tmp_path, table, is_warned):
    shop = Shop(tmp_path, table)
    later = invevolve.evolve(shop.known(table), **OPTIONS, gate="none", out=tmp_path).summary
    assert statuses(later) == {"uncertified"}
    for warnings in (shop.orders.attrs["warnings"], later["warnings"]):
        assert any("keep shrinking" in warning for warning in warnings) == is_warned


def test_nothing_is_certified_for_that_shop_until_it_marks_stock_outs(tmp_path):
    shop = Shop(tmp_path, "sales")
    for guessing in (False, False, True, True):
        options = {**OPTIONS, "infer_stock_outs": guessing, "out": tmp_path}
        held = invevolve.evolve(shop.known("sales"), **options).summary
        assert statuses(held) == {"reference"} and not held["certificates"]
        assert all("hide stock-outs" in sku["reason"] for sku in held["skus"])
        assert "sales hide stock-outs" in (tmp_path / "report.html").read_text()
    marked = invevolve.evolve(shop.known("sales and counts"), **OPTIONS, out=tmp_path).summary
    assert "certified" in statuses(marked)
