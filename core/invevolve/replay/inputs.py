"""What a policy finds in `kwargs`, beside its parameters."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import CALENDAR_FEATURES, Cohort
from invevolve.cohort.history import USUAL_DAYS
from invevolve.cohort.supply import OUTLOOK, outlook_columns
from invevolve.forecasters import signals
from invevolve.forecasters.smoothing import half_lives
from invevolve.forecasters.term_inputs import GROUP, GROUP_DEMAND
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of

TERMS = {
    "holding_cost": "cost of one unit left in stock at the end of a {period}",
    "lost_sale_cost": "cost of one unit of demand that finds no stock",
    "service_z": "the standard normal quantile of lost_sale_cost / (lost_sale_cost + holding_cost)",
    "pack_size": "orders are rounded to a multiple of this",
    "min_order": "smallest order the supplier accepts, or 0",
    "max_order": "largest order the supplier accepts, or 0 for no limit",
    "order_cost": "fixed cost of placing an order",
    "shelf_life": "{period}s in which a unit can be sold, or 0 for no limit",
    "waste_cost": "cost of one unit thrown away",
    "lifo_share": "share of demand that takes the freshest unit; the rest takes the oldest",
}
EXPIRING = "expiring"
AGES = {
    EXPIRING: "list: entry i is the stock on hand that is thrown away unless it sells within i + 1 "
    "{period}s; shelf_life entries, but at most lead_time + 14",
}
SUPPLY = {
    "delay_mean": "{period}s by which this supplier's orders come after lead_time, on average",
    "delay_sd": "standard deviation of that delay",
    "supplier_fill": "share of ordered units that come at all; pipeline_inventory allows for it, "
    "and has overdue orders in entry 0, each counted by its chance of coming in time",
}
MOMENTS = {
    "demand_mean": "mean of demand_history",
    "demand_sd": "standard deviation of demand_history",
}
LONG_MULTIPLIERS = "long_multipliers"
FORECASTS = {
    "forecast": "list: expected demand in this {period} and each one ahead, lead_time + cover_days "
    "in all; entry lead_time is the {period} in which today's order arrives",
    "spread": "list: the standard deviation of each forecast's error",
    **{
        name: f"the {name[-2:]}% quantile of their total demand, in whole units"
        for name in signals.QUANTILES
    },
    signals.SERVICE_QUANTILE: "its quantile at lost_sale_cost / (lost_sale_cost + holding_cost)",
    "multipliers": "list: the calendar's and the plans' effect on demand in forecast's {period}s",
    LONG_MULTIPLIERS: "list: that effect in the next lead_time + {long} {period}s, for an order "
    "that comes late or lasts long; times a level, it is a forecast",
    "past_multipliers": "list: that effect in each {period} of demand_history",
    **{
        f"level_{speed}": f"an ordinary {{period}}'s demand, with a half-life of {{{speed}}}"
        for speed in ("fast", "medium", "slow")
    },
    "level_adaptive": "the same, from several speeds and a trend, weighed by recent errors",
    "dispersion": "variance of the forecast's error per unit of forecast (1 for Poisson)",
}
OF_BLEND = ("forecast", "spread", *signals.QUANTILES, signals.SERVICE_QUANTILE)
"""The inputs that another forecaster changes."""
CALENDAR = {
    "cover_days": "{period}s that today's order must last, until the next one arrives (usually 1)",
    "day_of_week": "today, from 0 for Monday to 6",
    "is_weekend": "1 on Saturday and Sunday, else 0",
    "day_of_month": "1 to 31",
    "month": "1 to 12",
}
_WHOLE = {"pack_size", "min_order", "max_order", "shelf_life", *CALENDAR}


class Shape(Enum):
    FIXED = auto()
    TODAY = auto()
    AHEAD = auto()
    PAST = auto()


@dataclass(frozen=True, eq=False)
class Input:
    """A table with a row per SKU, or a single row for all, and how a day's value is read from it.

    An `AHEAD` list starts at the period's `offsets` (or its column), times the period's `scale`.
    It ends `cover` periods after the lead time, or by default with the order's own cover.
    A `PAST` list counts its columns from `offsets[day]` (or 0).
    """

    shape: Shape
    table: Floats
    whole: bool = False
    offsets: Floats | None = None
    scale: Floats | None = None
    cover: int = 0


def describe_inputs(cohort: Cohort) -> dict[str, str]:
    """Every key that this cohort offers, with its meaning. Of ages and supply, those it needs."""
    features, period = {}, cohort.calendar.period
    if cohort.groups:
        meaning = f"list: mean demand of the SKU's group in each {period} of demand_history"
        features[GROUP_DEMAND] = meaning
    for name in cohort.history.features:
        features[name] = f"the recent median of {name}, since today's is not known yet"
        features[f"past_{name}"] = f"list: {name} in each {period} of demand_history"
        if name in cohort.known_ahead:
            features[name] = f"today's {name}"
            features[f"plan_{name}"] = f"list: planned {name} in the {period}s that forecast covers"
    plans = {f"plan_{n}": f"list: {n} in those {{period}}s" for n in CALENDAR_FEATURES}
    spans = {**half_lives(cohort.calendar), "long": cohort.calendar.long_cover}
    own = TERMS | MOMENTS | FORECASTS | CALENDAR | plans
    own |= (AGES if cohort.term("shelf_life").any() else {}) | (SUPPLY if cohort.supply else {})
    return features | {name: text.format(period=period, **spans) for name, text in own.items()}


def reads_forecast(policy: Policy) -> bool:
    return any(policy.reads(name) for name in FORECASTS)


def reads_groups(policy: Policy) -> bool:
    of_terms = (name for term in policy.forecast_terms for name in term.inputs)
    return policy.reads(GROUP_DEMAND) or any(GROUP in name for name in of_terms)


def inputs_for(policy: Policy, cohort: Cohort) -> dict[str, Input]:
    arguments = entry_of(policy.tree).args
    state = {argument.arg for argument in (arguments.posonlyargs + arguments.args)[:4]}
    offered = describe_inputs(cohort) | SUPPLY
    offered.pop(EXPIRING, None)  # it is part of the stock, and comes from the step
    names = [name for name in offered if policy.reads(name) and name not in state]
    return {name: input_named(name, cohort) for name in names}


def input_named(name: str, cohort: Cohort) -> Input:
    stop, bought = cohort.periods + 1 + cohort.reach, cohort.bought
    prefix, _, feature = name.partition("_")
    if name == "service_z" and cohort.buying:
        return Input(Shape.TODAY, cohort.service_zs)
    if name in TERMS:
        return Input(Shape.FIXED, cohort.term(name)[:, None], name in _WHOLE)
    if name in SUPPLY and (supply := cohort.supply):
        columns = outlook_columns(cohort.history) + OUTLOOK.index(name)
        return Input(Shape.TODAY, supply.outlooks[np.ix_(supply.members, columns)])
    if name in SUPPLY:
        return Input(Shape.TODAY, np.full((1, stop), float(name == "supplier_fill")))
    if name in MOMENTS or name in FORECASTS:
        return statistic(name, cohort)
    if name == "cover_days":
        covers = bought.covers[bought.calendars if len(bought.covers) > 1 else [0]]
        return Input(Shape.TODAY, covers, whole=True)
    if name in CALENDAR:
        return Input(Shape.TODAY, _calendar(name, cohort, stop), whole=True)
    if prefix == "plan" and feature in CALENDAR_FEATURES:
        return Input(Shape.AHEAD, _calendar(feature, cohort, stop), whole=True)
    if name in cohort.known_ahead:
        return Input(Shape.TODAY, np.ascontiguousarray(cohort.history.feature(name, stop)))
    if name in cohort.history.features:
        return Input(Shape.TODAY, _usual(name, cohort))
    if cohort.groups and feature not in cohort.history.features:
        return Input(Shape.PAST, cohort.groups.demand[cohort.groups.members])
    shape = Shape.AHEAD if prefix == "plan" else Shape.PAST
    return Input(shape, np.ascontiguousarray(cohort.history.feature(feature, stop)))


def statistic(name: str, cohort: Cohort) -> Input:
    source = signals.signals_of(cohort)
    if name in MOMENTS:
        return Input(Shape.TODAY, np.ascontiguousarray(source.moments[name]))
    if name in signals.RUNNING:
        return Input(Shape.TODAY, source.running[name])
    if name in signals.QUANTILES or name == signals.SERVICE_QUANTILE:
        return Input(Shape.TODAY, source.quantile(name))
    ahead: signals.Ahead = getattr(source, name)
    shape = Shape.PAST if name.startswith("past_") else Shape.AHEAD
    cover = cohort.calendar.long_cover * (name == LONG_MULTIPLIERS)
    return Input(shape, ahead.table, offsets=ahead.offsets, scale=ahead.scale, cover=cover)


def _usual(name: str, cohort: Cohort) -> Floats:
    """For each morning, the median of the recent periods before it. The first has none: 0."""
    values, span = cohort.history.features[name], cohort.calendar.periods(USUAL_DAYS)
    usual = np.zeros((len(values), cohort.periods + 1))
    for period in range(1, cohort.periods + 1):
        usual[:, period] = np.median(values[:, max(period - span, 0) : period], axis=1)
    return usual


def _calendar(name: str, cohort: Cohort, stop: int) -> Floats:
    dates = cohort.calendar.dates(cohort.history.start, np.arange(stop))
    months, weekday = dates.astype("datetime64[M]"), cohort.history.weekdays(stop)
    values = {
        "day_of_week": weekday,
        "is_weekend": weekday >= 5,
        "day_of_month": (dates - months).astype(int) + 1,
        "month": months.astype(int) % 12 + 1,
    }
    return values[name].astype(float)[None, :]
