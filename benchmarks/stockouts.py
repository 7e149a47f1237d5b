"""How much of the demand hidden by stock-outs is recovered, and whether operation spirals down.

python -m benchmarks.stockouts [--skus 20] [--every 30] [--seed 0]
"""

import argparse
import time
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.shop.ledger import account
from invevolve.shop.reporting import reported
from invevolve.shop.scenario import common_start
from invevolve.shop.state import Delivery, Stock
from invevolve.stockouts import reconstruct
from invevolve.stockouts.counts import Counts
from invevolve.stockouts.marking import marked

PLAN = ("promotion",)
TERMS = Terms(lead_time=2, holding_cost=1, lost_sale_cost=3)
TWICE_A_WEEK = replace(TERMS, order_days=(0, 3))
SEEN = ("demand", "a stock column", "order counts", "sales alone")
EPOCHS = 12
_WEEK = np.array([0.8, 0.8, 0.9, 0.9, 1.1, 1.4, 1.1])


def true_demand(skus: int, days: int, excess: float, seed: int) -> SalesHistory:
    """Weekly patterns and promotion weeks, with a variance of `mean + excess * mean**2`."""
    random = np.random.default_rng(seed)
    promotion = (random.random((skus, days // 7 + 3)) < 0.12).repeat(7, axis=1).astype(float)
    mean = np.exp(random.uniform(np.log(3), np.log(60), (skus, 1)))
    mean = mean * _WEEK[np.arange(days) % 7] * (1 + 0.6 * promotion[:, :days])
    if excess:
        mean = mean * random.gamma(1 / excess, excess, mean.shape)
    demand = random.poisson(mean).astype(float)
    names, recorded = tuple(f"sku{n}" for n in range(skus)), np.ones(demand.shape, dtype=bool)
    return SalesHistory(names, date(2024, 1, 1), demand, recorded, {"promotion": promotion})


def as_sold(truth: SalesHistory, on_hand: Floats) -> SalesHistory:
    """What a till and a morning stock count would have recorded."""
    features = {**truth.features, "on_hand": on_hand}
    return replace(truth, demand=np.minimum(truth.demand, on_hand), features=features)


def under_base_stock(truth: SalesHistory, cover: float) -> SalesHistory:
    """Sales under a base-stock level of `cover` times the mean demand that it has to last for."""
    level = np.rint(cover * (TERMS.lead_time + 1) * truth.demand.mean(axis=1))
    on_hand, sales = np.zeros(truth.demand.shape), np.zeros(truth.demand.shape)
    for day in range(truth.periods):
        on_hand[:, day] = level - sales[:, max(day - TERMS.lead_time, 0) : day].sum(axis=1)
        sales[:, day] = np.minimum(truth.demand[:, day], on_hand[:, day])
    return as_sold(truth, on_hand)


@dataclass(frozen=True)
class Operation:
    """A figure per epoch."""

    fill_rate: Floats
    cost: Floats


def operate(
    truth: SalesHistory, every: int, sees: str, rounds: int = 3, terms: Terms = TERMS
) -> Operation:
    """Run the last twelve epochs of `truth`, which with their orders see one of `SEEN`.

    Every order and every epoch sees only what the stock of the days before let through.
    """
    actual = Cohort(truth, (terms,) * len(truth.skus), PLAN)
    first, seams, result = truth.periods - EPOCHS * every, Seams(), None
    on_hand, stock = truth.demand + 1, common_start(actual, actual.rows, first)
    lost, cost = np.zeros(truth.periods), np.zeros(truth.periods)
    counts: list[Counts] = []
    for day in range(first, truth.periods):
        sold = truth if sees == "demand" else as_sold(truth, on_hand)
        sold = sold if sees == "a stock column" else replace(sold, features=truth.features)
        known = replace(actual, history=marked(sold.before(day), counts)).until(day)
        if result is None or (day - first) % every == 0:
            result = run_epoch(known, SearchOptions(rounds=rounds), seams, result).result
        today, orders = Window(day, day + 1), np.zeros((len(truth.skus), 1))
        if truth.date_of(day).weekday() in terms.order_days:
            deployment = Deployment(result, known.history, seams.runner)
            orders, _ = deployment.orders(deployment.deployed, today, stock)
            if sees == "order counts":
                counts.append(_counts(actual, day, stock, orders[:, 0]))
        ledger = account(actual, actual.rows, today, stock, orders)
        stock, on_hand[:, day] = ledger.closing, ledger.on_hand[:, 0]
        lost[day], cost[day] = ledger.lost.sum(), ledger.cost.mean()

    def by_epoch(daily: Floats) -> Floats:
        return daily[first:].reshape(EPOCHS, every).mean(axis=1)

    return Operation(1 - by_epoch(lost) / by_epoch(truth.demand.sum(axis=0)), by_epoch(cost))


def _counts(actual: Cohort, day: int, stock: Stock, orders: Floats) -> Counts:
    truth, lead_time = actual.history, actual.terms[0].lead_time
    lines = {sku: reported(actual, stock, row, day) for row, sku in enumerate(truth.skus)}
    due = [Delivery(order, truth.date_of(day + lead_time)) for order in orders.tolist()]
    return Counts.of(truth.date_of(day), "day", lines, dict(zip(truth.skus, due, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", type=int, default=20, help="SKUs in the closed loop")
    parser.add_argument("--every", type=int, default=30, help="days between its epochs")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    print("Bias in mean demand, 200 SKUs over 365 days")
    print(f"{'excess':>7} {'days flagged':>13} {'sales':>8} {'reconstructed':>14}")
    for excess in (0, 0.15, 0.6):
        truth = true_demand(200, 365, excess, args.seed)
        for cover in (1.2, 0.7):
            sold = under_base_stock(truth, cover)
            found = reconstruct(sold, PLAN)
            before, after = (h.demand.sum() / truth.demand.sum() - 1 for h in (sold, found.history))
            flagged = len(found.audit()) / truth.demand.size
            print(f"{excess:7.2f} {flagged:13.0%} {before:+8.1%} {after:+14.1%}")

    print(f"\n{EPOCHS} epochs in closed loop: the first three, then the last three")
    truth = true_demand(args.skus, 60 + EPOCHS * args.every, 0.3, args.seed)
    for name, terms in (("Daily", TERMS), ("Twice a week", TWICE_A_WEEK)):
        print(name)
        for sees in SEEN:
            run = operate(truth, args.every, sees, terms=terms)
            fill = f"{run.fill_rate[:3].mean():.1%} {run.fill_rate[-3:].mean():.1%}"
            cost = f"{run.cost[:3].mean():.1f} {run.cost[-3:].mean():.1f}"
            print(f"{sees:>16}: fill rate {fill}, cost {cost}")

    print("\nProcessor time over 730 days")
    for skus in (1_000, 10_000):
        sold = under_base_stock(true_demand(skus, 730, 0.15, args.seed), 1.2)
        started = time.process_time()
        reconstruct(sold, PLAN)
        print(f"{skus:>7,} SKUs: {time.process_time() - started:.1f} s")


if __name__ == "__main__":
    main()
