"""A small store whose suppliers charge freight, want a minimum, and close for a while."""

from dataclasses import replace

import numpy as np
import pandas as pd

import invevolve
from tests.shop.worlds import START, world_of

SEARCH = {"rounds": 1, "gate": "none"}


def world_with(**terms):
    terms = {"late": False, "skus": 12, "days": START + 60, "holding_cost": 0.02} | terms
    return world_of(**{"lost_sale_cost": 1} | terms)


def suppliers_of(world):
    """One has freight, one a minimum, one free freight, and one only a closure."""
    closed = [None, None, None, *map(world.truth.date_of, (START + 6, START + 15))]
    return pd.DataFrame(
        {
            "supplier": [f"supplier {number}" for number in range(4)],
            "order_cost": [15, 0, 20, 0],
            "min_value": [0, 400, 100, 0],
            "free_freight_value": [0, 0, 520, 0],
            "closed_from": closed[:4],
            "closed_to": closed[:3] + closed[4:],
        }
    )


def options_of(world, today=None):
    items = world.items().assign(unit_cost=2.0)
    late = world.receipts(world.steady_lines(today), today) if world.delays.any() else None
    return {**vars(world.terms), "items": items, "suppliers": suppliers_of(world), "receipts": late}


def evolved(world, **options):
    return invevolve.evolve(world.sales(START), **options_of(world, START) | SEARCH | options)


def stock_of(world, days):
    """Each SKU has so many days of its mean demand."""
    on_hand = np.rint(world.truth.demand.mean(axis=1) * days)
    return pd.DataFrame({"sku": world.truth.skus, "on_hand": on_hand})


def with_a_launch_and_a_death(world):
    demand, recorded = world.truth.demand.copy(), world.truth.recorded.copy()
    demand[0, : START - 4], recorded[0, : START - 4], demand[1, START - 22 :] = 0, False, 0
    return replace(world, truth=replace(world.truth, demand=demand, recorded=recorded))
