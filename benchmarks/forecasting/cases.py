"""The data sets, each as the tables and options that a user would give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.grocery import COSTS, PLANS
from invevolve.cohort.history import SalesHistory
from invevolve.tables import ReadOptions, complete_journey, read_sales

_VN2_TERMS = {"lead_time": 2, "holding_cost": 0.2, "lost_sale_cost": 1}
_VN2_KEYS = ["Store", "Product"]
_VN2_HISTORY = 157


@dataclass(frozen=True, eq=False)
class Case:
    """Costs count from period `start + unscored`, and an epoch runs `every` periods from `start`.

    A case with `flags` has wide tables. It is played through `evolve` and `order`, since a
    backtest would score it on reconstructed demand. `opening` has each SKU's stock and arrivals.
    """

    sales: pd.DataFrame
    options: dict[str, Any]
    start: int
    every: int
    flags: pd.DataFrame | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    opening: pd.DataFrame | None = None
    unscored: int = 0

    def tables(self, before: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        """A played case's sales and reading options, as known before a period."""
        assert self.flags is not None
        known = slice(len(_VN2_KEYS) + before)
        return self.sales.iloc[:, known], {**self.reading, "in_stock": self.flags.iloc[:, known]}

    def history(self) -> SalesHistory:
        sales, reading = (
            (self.sales, {}) if self.flags is None else self.tables(self.sales.shape[1])
        )
        return read_sales(sales, ReadOptions(**reading))

    def drawn(self, count: int, seed: int) -> "Case | None":
        """So many of its SKUs at random, if it has more."""
        sales, is_long = self.sales, "sku" in self.sales
        skus = sales.index if self.flags is not None else sales.columns[1:]
        if len(skus := sales.sku.unique() if is_long else skus) <= count:
            return None
        chosen = np.sort(np.random.default_rng([count, seed]).choice(skus, count, replace=False))
        if self.flags is None:
            return replace(
                self, sales=sales[sales.sku.isin(chosen)] if is_long else sales[["date", *chosen]]
            )
        keys = sales.loc[chosen, _VN2_KEYS]
        sales, flags, items = map(keys.merge, (sales, self.flags, self.reading["items"]))
        return replace(self, sales=sales, flags=flags, reading={"items": items})


def grocery(folder: Path, plans: tuple[str, ...] = PLANS) -> Case:
    options = {**COSTS, "known_ahead": plans, "rounds": 60 if plans else 20}
    return Case(complete_journey.load(), options, start=125, every=30)


def bakery(folder: Path) -> Case:
    sales = pd.read_csv(folder / "bakery.csv")
    return Case(sales, {**COSTS, "holidays": "DE-BY", "rounds": 20}, len(sales) - 360, every=30)


def restaurant(folder: Path) -> Case:
    sales = pd.read_csv(folder / "yaz_target.csv")
    sales.insert(0, "date", pd.read_csv(folder / "yaz_data.csv")["date"])
    return Case(sales, {**COSTS, "rounds": 20}, start=365, every=30)


def vn2_history(folder: Path) -> Case:
    sales = _vn2(folder, "Week 0 - 2024-04-08 - Sales")
    flags, items = _vn2(folder, "Week 0 - In Stock"), _vn2(folder, "Week 0 - Master")
    return Case(sales, {**_VN2_TERMS, "rounds": 20}, 117, 8, flags, {"items": items})


def vn2_competition(folder: Path) -> Case:
    """One epoch, then six orders. Nobody can affect the first two weeks, so they do not count."""
    history, sales = vn2_history(folder), _vn2(folder, "Week 8 - 2024-06-03 - Sales")
    state = _vn2(folder, "Week 0 - 2024-04-08 - Initial State")
    state.index = state.Product.astype(str) + "@" + state.Store.astype(str)
    on_hand = state["End Inventory"] + state["In Transit W+1"]
    opening = pd.concat([on_hand, state["In Transit W+2"]], axis=1).astype(float)
    return Case(sales, _VN2_TERMS, _VN2_HISTORY, 8, history.flags, history.reading, opening, 2)


def _vn2(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / "vn2" / f"{name}.csv")


CASES: dict[str, Callable[[Path], Case]] = {
    "grocery": grocery,
    "grocery-no-plans": lambda folder: grocery(folder, plans=()),
    "bakery": bakery,
    "restaurant": restaurant,
    "vn2-history": vn2_history,
    "vn2-competition": vn2_competition,
}
