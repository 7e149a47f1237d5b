"""Whatever the sales, stock and terms, a line is one that the supplier accepts."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from invevolve.orders.desk import Desk
from invevolve.replay.runner import LocalRunner
from invevolve.tables import Delivery, StockLine
from tests.cohorts import items_of
from tests.orders.shop import epoch, sales

SKUS = [f"s{number}" for number in range(30)]


def awkward_shop(random, period):
    periods = int(random.choice([1, 2, 9, 40, 200]))

    def life():
        demand = random.poisson(random.choice([0, 0.02, 1, 30, 1e5]), periods) * random.choice(
            [1, 0.3]
        )
        demand[random.integers(2 * periods) :] = 0
        return demand[random.integers(periods + 1) * random.integers(2) :]

    history = sales({"whole": [1] * periods} | {sku: life() for sku in SKUS[:-3]}, period)
    if random.random() < 0.5:
        marks = (random.random(history.demand.shape) < 0.3) & (history.demand == 0)
        history = replace(history, features={"stock_out": marks.astype(float)})
    terms = {
        sku: {
            "lead_time": int(random.choice([0, 1, 5, 9])),
            "pack_size": int(random.choice([1, 6])),
            "min_order": int(random.choice([0, 20])),
            "max_order": int(random.choice([0, 60])),
            "order_cost": float(random.choice([0, 50])),
            "holding_cost": float(random.choice([0, 1])),
            "shelf_life": int(random.choice([0, 2])),
        }
        for sku in SKUS
    }
    attributes = {sku: {"predecessor": str(random.choice([*SKUS, *[""] * 30]))} for sku in SKUS}
    return replace(history, items=items_of(attributes, terms))


@pytest.mark.parametrize("period", ["day", "week", "month"])
@pytest.mark.parametrize("seed", range(6))
def test_every_line_is_answered_within_its_limits(period, seed):
    random = np.random.default_rng(seed)
    history = awkward_shop(random, period)
    today = history.date_of(history.periods + int(random.integers(3)))
    stock = {
        sku: StockLine(
            float(random.choice([0, 3, 500])),
            deliveries=(Delivery(7, today + timedelta(int(random.integers(-99, 99)))),)[: at % 2],
        )
        for at, sku in enumerate(SKUS)
    }
    results = {"default": epoch(history, SKUS[:12])}
    listed = Desk(results, history, LocalRunner(), today=today).purchase_list(stock).summary()
    json.dumps(listed, allow_nan=False)
    assert {line["sku"] for line in listed["skus"]} == set(SKUS)
    for line in listed["skus"]:
        order, terms = line["order"], history.item(line["sku"]).terms
        assert order % terms["pack_size"] == 0, line
        assert order == 0 or terms["min_order"] <= order <= (terms["max_order"] or np.inf), line
        assert line["reason"]
