"""InventoryBench, played week by week through `evolve` and `order` with their defaults.

python -m benchmarks.inventorybench INSTANCES.csv [--redraw SEED] [--alone N] [--groups TEXT]

The instances of one family and supply make a cohort, and their receipts say which order each
arrival was. With `--alone`, that many of each group are also played one at a time, without either.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import invevolve
from invevolve.arrays import Floats

_HISTORY, _EVERY = 5, 8
_PROMISED = {"0": 0, "4": 4, "stochastic": 2}
_DATES = pd.date_range("2019-01-07", periods=80, freq="7D")


@dataclass(frozen=True, eq=False)
class Group:
    """`arrivals` has the week in which each week's order comes, or infinity."""

    items: pd.DataFrame
    demand: Floats
    arrivals: Floats
    is_uncertain: bool

    @classmethod
    def of(cls, rows: pd.DataFrame, redraw: int | None) -> "Group":
        history, later, leads = (
            np.array(rows[name].str.split().tolist(), float)
            for name in ("history", "demand", "lead_times")
        )
        supply, leads = rows.supply.iloc[0], np.pad(leads, ((0, 0), (_HISTORY, 0)))
        if redraw and supply == "stochastic":
            leads = np.random.default_rng(redraw).choice([1, 2, 3, np.inf], leads.shape)
        items = rows.rename(columns={"profit": "lost_sale_cost"})[
            ["holding_cost", "lost_sale_cost"]
        ]
        items = items.assign(sku=[f"i{at}" for at in range(len(rows))], lead_time=_PROMISED[supply])
        arrivals = np.arange(leads.shape[1]) + leads
        return cls(items, np.hstack([history, later]), arrivals, supply == "stochastic")

    def one(self, row: int) -> "Group":
        parts = self.items.iloc[[row]], self.demand[[row]], self.arrivals[[row]]
        return Group(*parts, self.is_uncertain)


def scores(group: Group, traced: bool) -> Floats:
    """Profit less holding cost, over the profit on all demand, and at least 0.

    Unless orders are `traced`, whatever has arrived is taken to be from the oldest ones.
    """
    skus, lead_time = group.items.sku.to_numpy(), int(group.items.lead_time.iloc[0])
    holding, profit = group.items.holding_cost.to_numpy(), group.items.lost_sale_cost.to_numpy()
    orders, (shelf, reward) = np.zeros(group.demand.shape), np.zeros((2, len(skus)))
    with tempfile.TemporaryDirectory() as out:
        for week in range(_HISTORY, group.demand.shape[1]):
            # An uncertain delivery is seen only after the week's order.
            came = group.arrivals <= week - group.is_uncertain
            counted = shelf + (orders * came * (group.arrivals == week)).sum(axis=1)
            awaited = orders * ~came
            if not traced:
                received = (orders * came).sum(axis=1, keepdims=True)
                awaited = (orders.cumsum(axis=1) - received).clip(0, orders)
            sales = pd.DataFrame(group.demand[:, :week].T, columns=skus).assign(date=_DATES[:week])
            sales, tables = sales.melt("date", None, "sku", "demand"), {"items": group.items}
            if traced and group.is_uncertain and orders.any():
                lines, (rows, weeks) = _lines(skus, orders, lead_time), np.nonzero(orders)
                arrived = np.where(came, group.arrivals, 0).astype(int)[rows, weeks]
                lines["received_on"] = _DATES[arrived].where(came[rows, weeks])
                tables["receipts"] = lines.assign(received=(orders * came)[rows, weeks])
            if (week - _HISTORY) % _EVERY == 0:
                invevolve.evolve(sales, out=out, **tables)
            if awaited.any():
                tables["open_orders"] = _lines(skus, awaited, lead_time).drop(columns="ordered_on")
            stock = pd.DataFrame({"sku": skus, "on_hand": counted})
            listed = invevolve.order(out, sales, stock, date=_DATES[week].date(), **tables)
            orders[:, week] = listed.set_index("sku").order[skus].fillna(0).to_numpy(float)
            shelf = shelf + (orders * (group.arrivals == week)).sum(axis=1)
            sold = np.minimum(shelf, group.demand[:, week])
            shelf -= sold
            reward += profit * sold - holding * shelf
    return np.maximum(reward / (profit * group.demand[:, _HISTORY:].sum(axis=1)), 0)


def _lines(skus: np.ndarray, orders: Floats, lead_time: int) -> pd.DataFrame:
    rows, weeks = np.nonzero(orders)
    dates = {"ordered_on": _DATES[weeks], "due_date": _DATES[weeks + lead_time]}
    return pd.DataFrame({"sku": skus[rows], "quantity": orders[rows, weeks], **dates})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--redraw", type=int, help="draw each instance's uncertain lead times anew")
    parser.add_argument("--alone", type=int, default=0)
    parser.add_argument("--groups", default="", help="only those whose name has this, such as real")
    args, everyone = parser.parse_args(), []
    table = pd.read_csv(args.instances, dtype={"supply": str})
    for name, rows in table.groupby(table.family + " " + table.supply):
        if args.groups not in name:
            continue
        everyone.append(found := scores(group := Group.of(rows, args.redraw), traced=True))
        print(f"{name}: {found.mean():.4f} on {len(found)}", flush=True)
        if len(sample := np.random.default_rng(0).permutation(len(found))[: args.alone]):
            alone = np.mean([scores(group.one(row), traced=False) for row in sample])
            print(f"  {len(sample)} alone: {alone:.4f}, and together {found[sample].mean():.4f}")
    print(f"In all: {np.concatenate(everyone).mean():.4f}")


if __name__ == "__main__":
    main()
