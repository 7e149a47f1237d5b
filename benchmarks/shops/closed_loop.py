"""A store orders by InvEvolve day after day, telling it of its deliveries and ages, or not.

python -m benchmarks.shops.closed_loop out/sales.csv
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import invevolve
from benchmarks.shops.store import Store, World
from invevolve.cohort.terms import Terms
from invevolve.tables import read_sales

LATE = Terms(lead_time=3, holding_cost=1, lost_sale_cost=10)
FRESH = Terms(2, 0.05, 4, shelf_life=4, waste_cost=3, lifo_share=0.5)
_PLAYED, _EVERY, _ROUNDS = 120, 30, 20


def taken_over(world: World) -> Store:
    """Until then, the store orders each day what it has sold on an average one."""
    truth = world.truth
    store = Store(world, 1, [{} for _ in truth.skus])
    while store.today < truth.periods - _PLAYED:
        store.trade(np.rint(truth.demand[:, : store.today].mean(axis=1)))
    return store


def told_of(store: Store, told: bool) -> dict[str, Any]:
    world = store.world
    terms = vars(world.terms if told else replace(world.terms, lifo_share=0))
    receipts = world.receipts(store.lines, store.today) if told and world.delays.any() else None
    return {**terms, "items": world.items(), "receipts": receipts}


def play(world: World, told: bool) -> float:
    """The cost per SKU and day, from a week after the first order."""
    store, policies = taken_over(world), None
    for day in range(_PLAYED):
        sales, options = world.sales(store.today), told_of(store, told)
        if day % _EVERY == 0:
            policies = invevolve.evolve(sales, previous=policies, rounds=_ROUNDS, **options)
        assert policies is not None
        stock, coming = store.stock(dated=told), store.open_orders()
        lines = invevolve.order(policies, sales, stock, open_orders=coming, **options)
        store.cost *= day != 7
        store.trade(lines.set_index("sku").order.loc[list(world.truth.skus)].to_numpy(float))
    return store.cost / (_PLAYED - 7) / len(world.truth.skus)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales", type=Path)
    truth = read_sales(parser.parse_args().sales)
    worlds = {
        "Late": World.of(truth, LATE, late=True),
        "Fresh": World.of(truth, FRESH, late=False),
        "Late and fresh": World.of(truth, FRESH, late=True),
    }
    print("| Shop | Cost, untold | Told |")
    for name, world in worlds.items():
        print(f"| {name} | {play(world, told=False):.2f} | {play(world, told=True):.2f} |")


if __name__ == "__main__":
    main()
