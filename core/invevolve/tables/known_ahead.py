"""Check features declared known ahead: are they plans, and do the plans reach far enough?"""

from collections.abc import Sequence

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.tables import names
from invevolve.tables.readers.sales.extras import CALENDAR_PARTS, LEVEL_JOINER

_OUTCOMES = ("stock_out", "on_hand")
_LEAST_DAYS = 20
_LEAST_DIPS = 4
# A flag or a timetable has too few values to copy sales, however well it predicts them.
_MOST_SETTINGS = 3
_MOST_SKUS = 500


def known_ahead_features(history: SalesHistory, columns: Sequence[str]) -> tuple[str, ...]:
    """The features made from the columns that a user names, such as "Promo Type".

    A column that repeats the calendar gives none. An unknown name is passed on, to be refused.
    """
    found: list[str] = []
    for column in columns:
        name = names.identifier(column)
        made = [f for f in history.features if f == name or f.startswith(name + LEVEL_JOINER)]
        if column in history.features:
            made = [column]
        found += made or ([] if names.key(column) in CALENDAR_PARTS else [column])
    return tuple(dict.fromkeys(found))


def leaks(history: SalesHistory, known_ahead: Sequence[str]) -> dict[str, str]:
    """The features in `known_ahead` that no plan could have supplied, each with a warning."""
    warnings = {}
    rows = np.arange(0, len(history.skus), 1 + len(history.skus) // _MOST_SKUS)
    demand, recorded = history.demand[rows], history.recorded[rows]
    for name in dict.fromkeys(known_ahead):
        if name not in history.features:
            continue
        values = history.features[name][rows, : history.periods]
        if name in _OUTCOMES:
            sign = "stock depends on what is sold"
        elif _blank_without_sales(values, demand, recorded):
            sign = "it is 0 on nearly every day without sales, and not on others"
        elif _moves_with_sales(values, demand, recorded):
            sign = "it rises and falls almost exactly with them"
        else:
            continue
        warnings[name] = (
            f"known-ahead feature {name!r} looks derived from the same day's sales: {sign}. "
            "It is not taken as known ahead, since replays would overstate the saving"
        )
    return warnings


def plan_warnings(history: SalesHistory, known_ahead: Sequence[str], horizon: int) -> list[str]:
    """Say so if the plan covers fewer than `horizon` periods, counting from today."""
    planned = {
        name: history.features[name].shape[1] - history.periods
        for name in known_ahead
        if name in history.features
    }
    short = [name for name, periods in planned.items() if periods < horizon]
    if not short:
        return []
    return [
        f"the plan for {', '.join(short)} covers {min(planned.values())} of the "
        f"{history.calendar.words(horizon)} "
        f"from {history.date_of(history.periods)} that today's order looks at; the rest is "
        "taken at the recent median. To extend it, add rows for those dates with demand empty"
    ]


def _blank_without_sales(values: Floats, demand: Floats, recorded: Flags) -> bool:
    """A strong promotion also rules out days without sales, but it lasts and lifts sales.

    So only dips are counted: a day without sales between two days on which the feature is set.
    """
    is_set = values != 0
    between = is_set[:, :-2] & is_set[:, 2:] & recorded[:, 1:-1]
    unsold = between & (demand[:, 1:-1] == 0)
    sold = between & ~unsold
    today = is_set[:, 1:-1]
    # A day on which nothing sold anywhere is a closure, and opening hours are known ahead.
    if len(demand) > 1:
        unsold &= demand[:, 1:-1].any(axis=0)
    elif len(np.unique(values)) <= _MOST_SETTINGS:
        return False
    if unsold.sum() < _LEAST_DIPS or not sold.any():
        return False
    usually_set = today[sold].mean()
    by_chance = (1 - usually_set) ** unsold.sum()
    return bool(today[unsold].mean() < 0.02 and usually_set > 0.5 and by_chance < 1e-3)


def _moves_with_sales(values: Floats, demand: Floats, recorded: Flags) -> bool:
    """Compare day-to-day changes, which trend and season cannot make alike."""
    pairs = recorded[:, 1:] & recorded[:, :-1]
    feature_steps, demand_steps = np.diff(values) * pairs, np.diff(demand) * pairs
    scale = np.sqrt((feature_steps**2).sum(axis=1) * (demand_steps**2).sum(axis=1))
    graded = (np.diff(np.sort(values, axis=1)) != 0).sum(axis=1) >= _MOST_SETTINGS
    usable = (pairs.sum(axis=1) >= _LEAST_DAYS) & (scale > 0) & graded
    if not usable.any():
        return False
    correlation = (feature_steps * demand_steps).sum(axis=1)[usable] / scale[usable]
    return bool(np.median(np.abs(correlation)) > 0.85)
