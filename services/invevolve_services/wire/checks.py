"""What the core takes for granted about its inputs, checked where they arrive from outside."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from invevolve import spellings
from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.buyer import LONGEST_COVER_DAYS
from invevolve.cohort.buying import Buying
from invevolve.cohort.forecast import NORMAL_SCORES, FeatureModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.receipts import NOT_YET, Receipts
from invevolve.cohort.supplier import PER_ORDER
from invevolve.cohort.supply import outlook_columns, outlook_width
from invevolve.errors import InputError
from invevolve.gate.evidence import Evidence
from invevolve.options import MAX_QUANTITY, TERMS
from invevolve.replay.trials import Trial
from invevolve.shop.scenario import MAX_ORDER
from invevolve.shop.state import Stock
from invevolve_services.limits import MAX_COHORT_VALUES

_LONGEST_PERIODS = 20_000
_FARTHEST_RECEIPT = 120_000


def require(is_met: object, field: str, complaint: str) -> None:
    if not is_met:
        raise InputError(f"{field}: {complaint}")


def date_in(text: str, field: str) -> date | None:
    try:
        return spellings.day(text) if text else None
    except ValueError as error:
        raise InputError(f"{field}: {error}") from None


def check_size(skus: int, periods: int, tables: int, place: str) -> None:
    require(
        periods <= _LONGEST_PERIODS,
        place,
        f"{periods:,} days is over the limit of {_LONGEST_PERIODS:,}",
    )
    require(
        skus * periods * tables <= MAX_COHORT_VALUES,
        place,
        f"{skus:,} SKUs × {periods:,} days × {tables} columns is over the limit of "
        f"{MAX_COHORT_VALUES:,} values; split the SKUs into several cohorts",
    )


def check_history(history: SalesHistory, place: str) -> None:
    count, demand = len(history.skus), history.demand
    require(count and all(history.skus), f"{place}.skus", "must name at least one, and none empty")
    require(len(set(history.skus)) == count, f"{place}.skus", "names a SKU twice")
    require("\0" not in "".join(history.skus), f"{place}.skus", "holds a NUL character")
    require(demand.ndim == 2 and len(demand) == count, f"{place}.demand", "needs a row per SKU")
    require(history.start < date(9000, 1, 1), f"{place}.start", "is too far in the future")
    check_quantities(demand, demand.shape, MAX_QUANTITY, f"{place}.demand")
    require(history.recorded.shape == demand.shape, f"{place}.recorded", "needs demand's shape")
    require(not demand[~history.recorded].any(), f"{place}.demand", "must be 0 where not recorded")
    for name, values in history.features.items():
        field = f"{place}.features[{name!r:.60}]"
        require(name.isidentifier(), field, "its name must be an identifier")
        fits = values.ndim == 2 and len(values) == count and values.shape[1] >= history.periods
        require(fits, field, "needs a row per SKU and a column for every day of demand")
        require(np.isfinite(values).all(), field, "must be finite")
    for name, cells in history.filled.items():
        fits = cells.ndim == 2 and len(cells) == count
        require(fits, f"{place}.filled[{name!r:.60}]", "needs a row per SKU")
    check_size(count, history.periods, 1 + len(history.features), place)
    if shelf := history.shelf:
        tables = [t for t in (shelf.empty, shelf.sales, shelf.on_hand) if t is not None]
        fits = shelf.closed.shape == (history.periods,) and all(
            t.shape == demand.shape for t in tables
        )
        require(fits, f"{place}.shelf", "needs demand's shape")
    if given := history.given_forecast:
        field, shape = f"{place}.given_forecast", (given.rows.size,)
        require(all(c.shape == shape for c in vars(given).values()), field, "needs equal columns")
        require(((given.rows >= 0) & (given.rows < count)).all(), f"{field}.rows", "name no SKU")
        check_quantities(given.values, shape, MAX_QUANTITY, f"{field}.values")
    if history.receipts:
        _check_receipts(history.receipts, count, f"{place}.receipts")
    for sku, item in history.items.items():
        field = f"{place}.term_overrides[{sku!r:.60}]"
        require(set(item.terms) <= set(TERMS), field, "names an unknown term")
        days = item.terms.get("order_days", ())
        listed = isinstance(days, tuple) and all(type(day) is int for day in days)
        require(listed, field, "order_days must be a list of whole numbers")


def _check_receipts(receipts: Receipts, skus: int, field: str) -> None:
    shape, ordered = (receipts.rows.size,), receipts.ordered
    require(all(c.shape == shape for c in vars(receipts).values()), field, "needs equal columns")
    require(((receipts.rows >= 0) & (receipts.rows < skus)).all(), f"{field}.rows", "name no SKU")
    check_quantities(receipts.quantity, shape, MAX_QUANTITY, f"{field}.quantity")
    check_quantities(receipts.received, shape, MAX_QUANTITY, f"{field}.received")
    require(receipts.quantity.all(), f"{field}.quantity", "must be above 0")
    came = np.where(receipts.arrived == NOT_YET, ordered, receipts.arrived)
    for name, periods in {"ordered": ordered, "due": receipts.due, "arrived": came}.items():
        near = ((periods > -_FARTHEST_RECEIPT) & (periods < _FARTHEST_RECEIPT)).all()
        require(near, f"{field}.{name}", "lies centuries from the sales")
        require((periods >= ordered).all(), f"{field}.{name}", "lies before the order")


def _check_buying(buying: Buying, skus: int, periods: int, field: str) -> None:
    calendars, suppliers = len(buying.covers), len(buying.asks)
    for name, rows in {"calendars": calendars, "members": suppliers}.items():
        chosen = getattr(buying, name)
        placed = chosen.shape == (skus,) and ((chosen >= 0) & (chosen < rows)).all()
        require(placed, f"{field}.{name}", "needs a row for each SKU")
    require(0 < buying.longest <= LONGEST_COVER_DAYS, f"{field}.longest", "is out of range")
    for name, (shape, most) in {
        "gaps": ((calendars, periods), buying.longest),
        "covers": ((calendars, periods), buying.longest),
        "unit_costs": ((skus,), MAX_QUANTITY),
        "asks": ((suppliers, len(PER_ORDER)), MAX_QUANTITY),
        "bars": ((suppliers, periods), np.inf),
    }.items():
        check_quantities(getattr(buying, name), shape, most, f"{field}.{name}")
    require(buying.gaps.min() >= 1, f"{field}.gaps", "must be at least 1")


def check_cohort(cohort: Cohort, place: str) -> None:
    check_history(cohort.history, f"{place}.history")
    count, features = len(cohort.skus), set(cohort.history.features)
    require(len(cohort.terms) == count, f"{place}.terms", "needs one entry per SKU")
    require(set(cohort.known_ahead) <= features, f"{place}.known_ahead", "names no feature")
    tables = cohort.term_values.tables if cohort.term_values else {}
    _check_columns(tables, count, f"{place}.term_values.tables")
    for at, model in enumerate(cohort.models):
        _check_model(model, cohort, f"{place}.models[{at}]")
    if groups := cohort.groups:
        members, shape = groups.members, (len(groups.demand), cohort.periods)
        placed = members.shape == (count,) and ((members >= 0) & (members < shape[0])).all()
        require(placed, f"{place}.groups.members", "needs a group for each SKU")
        check_quantities(groups.demand, shape, MAX_ORDER, f"{place}.groups.demand")
        _check_columns(groups.plans, shape[0], f"{place}.groups.plans")
    if supply := cohort.supply:
        members, suppliers = supply.members, len(supply.outlooks)
        placed = members.shape == (count,) and ((members >= 0) & (members < suppliers)).all()
        require(placed, f"{place}.supply.members", "needs a supplier for each SKU")
        width = int(outlook_columns(cohort.history)[-1]) + outlook_width(cohort.calendar)
        check_quantities(supply.outlooks, (suppliers, width), MAX_ORDER, f"{place}.supply.outlooks")
        check_quantities(
            supply.delays, (count, cohort.periods), MAX_ORDER, f"{place}.supply.delays"
        )
        check_quantities(supply.fills, (count, cohort.periods), 1, f"{place}.supply.fills")
    if cohort.buying:
        _check_buying(cohort.buying, count, cohort.periods + 1, f"{place}.buying")
    if means := cohort.means:
        fits = 0 <= means.first <= cohort.periods and means.reach >= cohort.reach
        require(fits, f"{place}.means", "must start within the sales, and cover every lead time")
        shape = (count, (cohort.periods + 1 - means.first) * means.reach)
        check_quantities(means.table, shape, MAX_ORDER, f"{place}.means.table")


def _check_columns(tables: Mapping[str, Floats], rows: int, field: str) -> None:
    for name, table in tables.items():
        fits = table.ndim == 2 and len(table) == rows and table.size and np.isfinite(table).all()
        require(fits, f"{field}[{name!r:.60}]", f"needs {rows:,} rows of finite numbers")


def _check_model(model: FeatureModel, cohort: Cohort, field: str) -> None:
    count, calendar = len(cohort.skus), cohort.calendar
    columns = [column for effect in model.effects.values() for column in vars(effect).values()]
    fits = all(
        column.shape == (count,)
        for column in (*columns, *model.events.values(), *model.described.values())
    )
    fits &= model.season is None or model.season.shape == (count, calendar.year // calendar.cycle)
    require(fits and model.weekday.shape == (count, 7), field, "needs a row per SKU")
    require(0 <= model.day <= cohort.periods, f"{field}.day", "lies outside the sales")
    regressors = {*cohort.history.features, *cohort.regressors}
    require(set(model.effects) <= regressors, field, "names no feature")
    named = set(model.shared.events.values())
    require(named <= set(model.events), f"{field}.shared.events", "names no event")
    scores = model.shared.scores
    is_whole = len(scores) in (0, len(NORMAL_SCORES)) and np.isfinite(scores).all()
    require(is_whole, f"{field}.shared.scores", f"needs {len(NORMAL_SCORES)} numbers")


def check_trial(trial: Trial, cohort: Cohort, place: str) -> None:
    rows = trial.rows
    inside = rows.ndim == 1 and ((rows >= 0) & (rows < len(cohort.skus))).all()
    require(inside and len(rows) <= len(cohort.skus), f"{place}.rows", "lie outside the cohort")
    check_window(trial.window, cohort.periods + 1, f"{place}.window")
    if trial.fit is not None:
        check_window(trial.fit, cohort.periods, f"{place}.fit")
    _check_stock(trial.opening, len(rows), f"{place}.opening")
    for part, columns in (("values", trial.values), ("hints", trial.hints)):
        for name, column in columns.items():
            fits = column.shape in (rows.shape, (1,))
            require(fits, f"{place}.{part}[{name!r:.60}]", "needs one number per row")


def check_evidence(evidence: Evidence) -> None:
    cohort, window = evidence.cohort, evidence.window
    check_cohort(cohort, "cohort")
    check_window(window, cohort.periods, "window")
    require(window.start <= evidence.scored_from < window.stop, "scored_from", "is not in window")
    shape = (len(cohort.skus), window.periods)
    _check_stock(evidence.opening, shape[0], "opening")
    check_quantities(evidence.reference_orders, shape, MAX_ORDER, "reference_orders")
    for at, entry in enumerate(evidence.entries):
        check_quantities(entry.orders, shape, MAX_ORDER, f"entries[{at}].orders")
        require(entry.chosen_among >= 1, f"entries[{at}].chosen_among", "must be at least 1")
        require(entry.since < window.stop, f"entries[{at}].since", "lies after the window")
    units = shape[0] if evidence.gate.per_sku else 1
    check_quantities(evidence.shift_margins, (units,), np.inf, "shift_margins")
    require(evidence.rounds >= 0, "rounds", "is negative")


def check_window(window: Window, periods: int, field: str) -> None:
    require(
        0 <= window.start <= window.stop <= periods, field, f"must lie within days 0 to {periods}"
    )


def _check_stock(stock: Stock, count: int, place: str) -> None:
    check_quantities(stock.on_hand, (count,), np.inf, f"{place}.on_hand")
    shape = (count, stock.past_orders.shape[-1])
    check_quantities(stock.past_orders, shape, np.inf, f"{place}.past_orders")
    if stock.lots is not None:
        check_quantities(stock.lots, (count, stock.lots.shape[-1]), np.inf, f"{place}.lots")


def check_quantities(values: Floats, shape: tuple[int, ...], most: float, field: str) -> None:
    require(values.shape == shape, field, f"needs the shape {list(shape)}")
    require(((values >= 0) & (values <= most)).all(), field, f"must be from 0 to {most:g}")
