"""The stock of earlier orders reaches the next epoch alike, whichever way it was given."""

from itertools import cycle

import pandas as pd

import invevolve
from tests.http.shop import TOKENS
from tests.interfaces.test_same_line import Interfaces
from tests.stockouts.shop import OPTIONS, SKUS, START, STOP, Shop


def test_one_line_after_an_epoch_on_sales_that_the_stock_cut(shop, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_TOKEN", TOKENS["administer"])
    store, items = Shop(), pd.DataFrame({"sku": SKUS, "unit_cost": 2.5})
    asked = Interfaces(shop, tmp_path, capsys, items, OPTIONS)
    asked.evolve(store.sales(START))
    ways = zip(cycle([asked.command, asked.python]), cycle([asked.http, asked.fetch_orders]))

    def agreed(day):
        asked.feed(store.sales(day), force=True)
        store.stock(day).to_csv(path := tmp_path / "stock.csv", index=False)
        here, there = (way(path) for way in next(ways))
        assert here == there
        return pd.DataFrame(list(here.values()))

    store.play(lambda day: None if day % 3 else agreed(day))
    asked.evolve(store.sales(STOP))
    knowing = agreed(STOP).order.sum()
    blind = invevolve.evolve(store.sales(STOP), items=items, **OPTIONS)
    assert knowing > invevolve.order(blind, store.sales(STOP), store.stock(STOP)).order.sum()
