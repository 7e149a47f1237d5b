"""Small seeded cohorts and policies for tests."""

import textwrap
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from invevolve.cohort import Cohort, Window
from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import GivenForecast, SalesHistory
from invevolve.cohort.item import Item
from invevolve.cohort.terms import Terms
from invevolve.orders.desk import Desk
from invevolve.policy.baselines import SIGNATURE
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.shop.state import Stock

MONDAY = date(2024, 1, 1)
COSTS = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 10}


def policy_source(body, top=""):
    return f"{textwrap.dedent(top)}\n{SIGNATURE}\n{textwrap.indent(textwrap.dedent(body), '    ')}"


def cohort_of(demand, features=None, **terms):
    demand = np.atleast_2d(np.asarray(demand, dtype=float))
    skus = tuple(f"sku{row:05d}" for row in range(len(demand)))
    history = SalesHistory(skus, MONDAY, demand, np.ones(demand.shape, bool), features or {})
    return Cohort(history, (Terms(**COSTS | terms),) * len(skus), tuple(features or ()))


def promoted(skus=12, days=160, seed=0, **terms):
    """Demand that triples in planned promotion weeks, which no baseline can see coming."""
    random = np.random.default_rng(seed)
    weeks = (random.random((skus, days // 7 + 4)) < 0.25).repeat(7, axis=1).astype(float)
    means = random.uniform(4, 15, (skus, 1)) * (1 + 2 * weeks[:, :days])
    return cohort_of(random.poisson(means), {"promo": weeks[:, : days + 14]}, **terms)


def seasonal(period, skus=8, years=2.2, seed=0):
    """A strong yearly season, promotions, and stock-outs that a `stock_out` column marks."""
    random, calendar = np.random.default_rng(seed), CALENDARS[period]
    days = int((years + (period == "month")) * calendar.year)
    promo = (random.random((skus, days + 20)) < 0.15).astype(float)
    season = 1 + 0.7 * np.sin(2 * np.pi * np.arange(days) * calendar.days / 365.25)
    demand = random.poisson(random.uniform(8, 30, (skus, 1)) * season * (1 + promo[:, :days]))
    empty = (np.arange(days) + np.arange(skus)[:, None]) % 9 == 4
    sales = np.where(empty, demand // 2 * (np.arange(days) % 2), demand)
    cohort = cohort_of(sales, {"promo": promo, "stock_out": np.pad(empty * 1.0, ((0, 0), (0, 20)))})
    return replace(cohort, history=replace(cohort.history, period=period), known_ahead=("promo",))


def with_given_forecast(cohort, values=None):
    """The user's forecast of every period, all made beforehand. By default it is exact."""
    values = cohort.history.demand if values is None else values
    rows, days = (index.ravel() for index in np.indices(values.shape))
    given = GivenForecast(rows, np.zeros_like(rows), days, values.ravel().astype(float))
    return replace(cohort, history=replace(cohort.history, given_forecast=given))


def frame_of(cohort):
    history = cohort.history
    days = max([cohort.periods, *(table.shape[1] for table in history.features.values())])
    index = pd.MultiIndex.from_product(
        [history.skus, history.calendar.dates(history.start, np.arange(days))],
        names=["sku", "date"],
    )
    demand = np.pad(history.demand, ((0, 0), (0, days - cohort.periods)), constant_values=np.nan)
    columns = {"demand": demand, **history.features}
    return pd.DataFrame({name: t.ravel() for name, t in columns.items()}, index).reset_index()


def replay(source, cohort, **values):
    """From empty stock over every day, with no tuning."""
    count = len(cohort.skus)
    fixed = {name: np.full(count, float(value)) for name, value in values.items()}
    trial = Trial(source, cohort.rows, Window(0, cohort.periods), Stock.empty(count), values=fixed)
    return LocalRunner().run(cohort, [trial])[0]


def items_of(attributes=None, terms=None):
    """`SalesHistory.items` from each SKU's attributes and own terms."""
    attributes, terms = attributes or {}, terms or {}
    return {sku: Item.of(attributes.get(sku, {}), terms.get(sku)) for sku in attributes | terms}


def attributes_in(history):
    return {sku: item.attributes for sku, item in history.items.items() if item.attributes}


def terms_in(history):
    return {sku: item.terms for sku, item in history.items.items() if item.terms}


def but(options, **changes):
    return type(options)(**options.given | changes)


def purchase_list(result, history, stock, skus=None, **options):
    return Desk({"default": result}, history, LocalRunner(), **options).purchase_list(stock, skus)


def with_rota(table):
    """Sales with 100 more units on five days in ten. No forecaster looks for that."""
    days = (table["date"] - table["date"].min()).dt.days
    return table.assign(demand=table["demand"] + 100 * (days % 10 < 5))


def choose(monkeypatch, id):
    """Have the cohort gate deploy that finalist, whatever the others saved."""
    monkeypatch.setattr(
        "invevolve.gate.finals.Finals.winner",
        lambda finals: next(its for its in finals.standings if its.entry.id == id),
    )
