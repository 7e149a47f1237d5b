import runpy
from pathlib import Path

SCRIPTS = Path(__file__).parents[2] / "examples" / "scripts"


def run(name):
    return runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")


def test_every_sku_gets_a_certified_order():
    orders = run("todays_orders")["orders"]
    assert orders.status.tolist() == ["certified"] * 12
    assert orders.order.sum() > 0
    assert not orders.attrs["warnings"]


def test_stale_reorder_points_are_beaten():
    result = run("against_min_max")["result"]
    assert result.summary["period"] == "week"
    assert result.saving > 0.1


def test_too_little_and_too_much_cover_both_cost_more():
    costs = run("own_rule")["costs"]
    assert costs[2] < min(costs[0], costs[6])
