"""Receipts and dated stock give the same lines on a laptop and in the services."""

import pytest

from invevolve.deployment import folder
from tests.http.shop import TOKENS
from tests.interfaces.test_same_line import Interfaces
from tests.shop.worlds import START, as_a_backtest_opens, world_of


def test_one_line_with_late_deliveries_and_ageing_stock(shop, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_TOKEN", TOKENS["administer"])
    world = world_of(shelf_life=4, lifo_share=0.5)
    terms = {name: value for name, value in vars(world.terms).items() if name != "order_days"}
    asked = Interfaces(shop, tmp_path, capsys, world.items(), terms | {"rounds": 1, "gate": "none"})
    asked.receipts = world.receipts(world.steady_lines(START), START)
    asked.evolve(world.sales(START))
    store = as_a_backtest_opens(world)
    for _ in range(9):
        store.trade(world.truth.demand[:, store.today])
    asked.receipts = world.receipts(world.steady_lines(store.today), store.today)
    asked.feed(world.sales(store.today))
    lines = asked.agreed_lines(store.stock(dated=True), alone=world.truth.skus[3:4])
    assert "days late on average" in lines["sku00003"]["reason"]
    review = shop.api.get(f"/cohorts/{asked.name}/epochs/{asked.epoch}/review").json()
    (certificate,) = folder.load(tmp_path / "out")["default"].certificates
    assert review["certificate"]["reference_cost"] == pytest.approx(certificate.reference_cost)
    assert review["suppliers"][0]["supplier"] == "supplier 3" and review["waste"] > 0
