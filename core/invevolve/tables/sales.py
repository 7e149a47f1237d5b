"""From a user's table to a `SalesHistory`."""

import numpy as np
import pandas as pd

from invevolve.data.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables.options import DEFAULT_OPTIONS, ReadOptions, Source
from invevolve.terms import check_term


def read_sales(source: Source, options: ReadOptions = DEFAULT_OPTIONS) -> SalesHistory:
    """Read a long table of date, sku, demand and features."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"sku": str})
    for name in ("date", "sku", "demand"):
        if name not in frame:
            raise InputError(f"no {name} column")
    dates = pd.to_datetime(frame["date"])
    day = (dates - dates.min()).dt.days.to_numpy()
    row, names = pd.factorize(frame["sku"].astype(str), sort=True)
    known = frame["demand"].notna().to_numpy()
    demand = np.zeros((len(names), day[known].max() + 1))
    recorded = np.zeros(demand.shape, dtype=bool)
    np.add.at(demand, (row[known], day[known]), frame["demand"].to_numpy(float)[known])
    recorded[row[known], day[known]] = True
    features = {}
    terms: dict[str, dict[str, float]] = {}
    for name in frame.select_dtypes("number").columns.difference(["sku", "demand"]):
        if name in ("lead_time", "holding_cost", "lost_sale_cost"):
            for at, value in frame[name].groupby(row).last().dropna().items():
                terms.setdefault(names[at], {})[name] = check_term(name, value)
        else:
            features[name] = np.zeros((len(names), day.max() + 1))
            features[name][row, day] = frame[name].fillna(0)
    start = dates.min().date()
    return SalesHistory(tuple(names), start, demand, recorded, features, term_overrides=terms)
