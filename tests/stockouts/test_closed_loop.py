import numpy as np
import pandas as pd
import pytest

import invevolve
from benchmarks.stockouts import EPOCHS, operate, true_demand
from tests.cohorts import frame_of, promoted

EVERY = 14


def test_twelve_epochs_spiral_down_on_sales_and_hold_on_reconstructed_demand():
    truth = true_demand(skus=30, days=35 + EPOCHS * EVERY, excess=0.3, seed=5)
    raw, mended = (operate(truth, EVERY, sees, rounds=2) for sees in ("sales", "reconstructed"))
    start = raw.fill_rate[:2].mean()
    assert raw.fill_rate[-4:].mean() < start - 0.05
    assert mended.fill_rate[-4:].mean() > start - 0.03
    # An upward spiral would show here, as the cost of surplus stock.
    assert mended.cost[2:].mean() < raw.cost[2:].mean()


@pytest.mark.parametrize(
    ("table", "is_warned"), [("sales", True), ("sales and counts", False), ("demand", False)]
)
def test_a_shop_whose_unmarked_sales_stop_at_its_stock_is_warned(tmp_path, table, is_warned):
    demand = frame_of(promoted(skus=30, days=150, seed=3))
    options = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 3, "known_ahead": ["promo"]}
    options |= {"rounds": 1, "gate": "none", "out": tmp_path}
    grid = demand.pivot(index="date", columns="sku", values="demand").dropna()
    sold, counted = grid.copy(), grid + 1
    stock = pd.DataFrame({"on_hand": 20.0, "arrives_in_1": 10.0}, index=grid.columns)

    def known_on(day):
        seen = {"demand": grid if table == "demand" else sold}
        seen |= {"on_hand": counted} if table == "sales and counts" else {}
        columns = pd.DataFrame({name: cells[:day].stack() for name, cells in seen.items()})
        return demand.drop(columns="demand").merge(columns.reset_index(), how="left")

    invevolve.evolve(known_on(120), **options)
    for day in range(120, 150):
        orders = invevolve.order(tmp_path, known_on(day), stock.reset_index())
        counted.iloc[day], sold.iloc[day] = stock.on_hand, np.minimum(grid.iloc[day], stock.on_hand)
        stock["on_hand"] += stock.arrives_in_1 - sold.iloc[day]
        stock["arrives_in_1"] = orders.set_index("sku").order.astype(float)
    later = invevolve.evolve(known_on(150), **options).summary
    for warnings in (orders.attrs["warnings"], later["warnings"]):
        assert any("keep shrinking" in warning for warning in warnings) == is_warned
