"""A small shop whose policies are set by hand, so that no test has to search for them."""

from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.policy.baselines import BASELINES
from invevolve.replay.tuning import FittedPolicy
from invevolve.search.loop import SearchResult
from invevolve.tables import StockLine
from tests.cohorts import items_of, purchase_list

MONDAY = date(2024, 1, 1)
TODAY = date(2024, 5, 20)
"""A Monday, 140 days on."""
TERMS = Terms(lead_time=5, holding_cost=1, lost_sale_cost=10)
UP_TO_100 = FittedPolicy(BASELINES["base-stock"], "baseline", {"level": 100})


def sales(demand, period="day", **more):
    """`demand` maps SKUs to their last sales. Before those they have no rows."""
    periods = max(map(len, demand.values()))
    table = np.array(
        [[np.nan] * (periods - len(row)) + list(row) for row in demand.values()], float
    )
    return SalesHistory(
        tuple(demand), MONDAY, np.nan_to_num(table), ~np.isnan(table), period=period, **more
    )


def steady(period="day", periods=140, **others):
    return sales({"tea": [10] * periods, "jam": [4] * periods, **others}, period)


def epoch(history, skus=("tea", "jam"), policy=UP_TO_100, **terms):
    terms = replace(TERMS, **terms)
    decided = (SkuResult(sku, "reference", "", terms, MONDAY, policy, policy) for sku in skus)
    today = history.date_of(history.periods)
    return EpochResult(today, (), tuple(decided), (), SearchResult(), (), (), period=history.period)


def line(history, stock, sku="tea", result=None, **options):
    stock = stock if isinstance(stock, StockLine) else StockLine(stock)
    result = result or epoch(history)
    return purchase_list(result, history, {sku: stock}, [sku], **options).lines[0]


def described(history, **attributes):
    return replace(history, items=items_of(attributes))
