"""How far a model expects each period's demand to differ from an ordinary period's, and why."""

from datetime import date

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import FeatureModel

MAX_LOG_EFFECT = 3.0
_DAYS_IN_YEAR = 365.2425


def season_scale(calendar: Calendar) -> tuple[int, float, int]:
    """Periods to a slot of the season, slots to a true year, and the slots that are kept.

    >>> season_scale(Calendar("week", 7, 52, 1, 2))
    (1, 52.1775, 52)
    """
    slots = calendar.year // calendar.cycle
    return calendar.cycle, round(_DAYS_IN_YEAR / (calendar.days * calendar.cycle), 4), slots


def season_slots(cohort: Cohort, season_start: date, stop: int) -> Ints:
    width, year, slots = season_scale(cohort.calendar)
    periods = np.arange(stop) - cohort.history.period_of(season_start)
    return (periods / width % year + 0.5).astype(np.int64) % slots


def factors(cohort: Cohort, model: FeatureModel, stop: int, start: int = 0) -> dict[str, Floats]:
    """The weekday's, the season's and the events' multipliers, where the model has them."""
    parts = {"weekday": model.weekday[:, cohort.history.weekdays(stop)[start:]]}
    if model.shared.season_start and model.season is not None:
        slots = season_slots(cohort, model.shared.season_start, stop)
        parts["season"] = model.season[:, slots[start:]]
    if model.events:
        parts["events"] = lifts = np.ones((len(cohort.skus), stop - start))
        for when, name in model.shared.events.items():
            if start <= (period := cohort.history.period_of(date.fromisoformat(when))) < stop:
                lifts[:, period - start] = model.events[name]
    return parts


def log_effects(
    cohort: Cohort, model: FeatureModel, stop: int, start: int = 0
) -> dict[str, Floats]:
    """Each plan's and forecast term's effect, as a logarithm."""
    return {
        name: e.slope[:, None]
        * (
            np.clip(cohort.regressor(name, stop)[:, start:], e.low[:, None], e.high[:, None])
            - e.centre[:, None]
        )
        for name, e in model.effects.items()
    }


def multipliers_of(cohort: Cohort, model: FeatureModel, stop: int, start: int = 0) -> Floats:
    product, *others = factors(cohort, model, stop, start).values()
    for factor in others:
        product *= factor
    if model.effects:
        total = sum(log_effects(cohort, model, stop, start).values())
        product *= np.exp(np.clip(total, -MAX_LOG_EFFECT, MAX_LOG_EFFECT))
    return np.ascontiguousarray(product)
