"""What is unusual in the sales, and where the champion's cost lies. Averages hide both."""

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.forecasters.signals import signals_of
from invevolve.llm.quoting import quoted

# In standard deviations of counting noise, and as a multiple of the SKU's usual sale.
_SPIKE_SIGMAS, _SPIKE_RATIO = 6.0, 4.0
# A run of empty periods is a gap if one in which this many sales were due.
_MISSED_SALES = 12.0
_SHIFT = 2.0


def describe_oddities(cohort: Cohort, window: Window, examples: int) -> list[str]:
    """A line for each kind that occurs, with its largest `examples`."""
    periods = slice(window.start, window.stop)
    history = cohort.history
    begun = np.arange(window.start, window.stop) >= history.first_period[:, None]
    demand = history.demand[:, periods]
    if not (examples and demand.any()):
        return []
    lines = [
        *_spikes(cohort, window, demand, examples),
        *_gaps(cohort, window, demand, begun, examples),
        *_shifts(cohort, demand, begun, examples),
        *_forecast_errors(cohort, window, examples),
    ]
    if len(cohort.skus) > 3 and len(
        shut := np.flatnonzero(~demand.any(axis=0) & begun.any(axis=0))
    ):
        dates = ", ".join(
            str(history.date_of(window.start + period)) for period in shut[-2 * examples :]
        )
        lines.append(f"- Nothing sold in {cohort.calendar.words(len(shut))}, the latest {dates}.")
    if history.shelf and history.shelf.empty is not None and history.shelf.empty[:, periods].any():
        share = history.shelf.empty[:, periods][begun].mean()
        lines.append(
            f"- The shelf was empty in {share:.1%} of SKU-{cohort.calendar.plural}; demand there "
            "is an estimate."
        )
    if late := int((history.first_period > window.start).sum()):
        lines.append(f"- {late} SKUs began to sell after {history.date_of(window.start)}.")
    return lines


def _spikes(cohort: Cohort, window: Window, demand: Floats, examples: int) -> list[str]:
    usual = np.array([[np.median(row[row > 0]) if row.any() else 0.0] for row in demand])
    spikes = demand > np.maximum(_SPIKE_RATIO * usual, usual + _SPIKE_SIGMAS * np.sqrt(usual))
    if not spikes.any():
        return []
    rows, periods = np.unravel_index(_top((demand - usual) * spikes, examples), demand.shape)
    largest = "; ".join(
        f"{quoted(cohort.skus[row], 60)} sold {demand[row, period]:.0f} on "
        f"{cohort.history.date_of(window.start + period)}, usually {usual[row, 0]:.3g}"
        for row, period in zip(rows, periods, strict=True)
    )
    return [
        f"- {spikes.sum()} spikes in {spikes.any(axis=1).sum()} SKUs hold "
        f"{demand[spikes].sum() / demand.sum():.1%} of demand. {largest}."
    ]


def _gaps(cohort: Cohort, window: Window, demand: Floats, begun: Flags, examples: int) -> list[str]:
    columns = np.arange(demand.shape[1])
    last_sale = np.maximum.accumulate(np.where((demand > 0) | ~begun, columns, -1), axis=1)
    silent = columns - last_sale
    longest, ends = silent.max(axis=1), silent.argmax(axis=1)
    selling = np.maximum(begun.sum(axis=1) - longest, 1)
    missed = longest * (demand > 0).sum(axis=1) / selling
    if not (found := (missed >= _MISSED_SALES / min(cohort.calendar.days, 2))).any():
        return []
    lost = longest * demand.sum(axis=1) / selling * found
    listed = "; ".join(
        f"{quoted(cohort.skus[row], 60)} for {cohort.calendar.words(int(longest[row]))} up to "
        f"{cohort.history.date_of(window.start + ends[row])}"
        for row in _top(lost, examples)
    )
    return [f"- {found.sum()} SKUs have a long gap in their sales: {listed}."]


def _shifts(cohort: Cohort, demand: Floats, begun: Flags, examples: int) -> list[str]:
    quarter = max(demand.shape[1] // 4, 1)
    early, late = demand[:, :quarter].sum(axis=1), demand[:, -quarter:].sum(axis=1)
    change = np.abs(late - early)
    found = begun[:, 0] & (np.maximum(early, late) >= _SHIFT * np.minimum(early, late))
    if not (found := found & (change > _SPIKE_SIGMAS * np.sqrt(early + late))).any():
        return []
    listed = "; ".join(
        f"{quoted(cohort.skus[row], 60)} from {early[row] / quarter:.3g} "
        f"to {late[row] / quarter:.3g}"
        for row in _top(change * found, examples)
    )
    return [
        f"- {found.sum()} SKUs doubled or halved between the first and the last "
        f"{cohort.calendar.words(quarter)}: {listed}."
    ]


def _forecast_errors(cohort: Cohort, window: Window, examples: int) -> list[str]:
    """Of the forecast for an order's arrival, as made when it is placed."""
    ahead = int(np.median(cohort.lead_times))
    periods = np.arange(
        max(window.start, cohort.calendar.periods(28, least=4)), window.stop - ahead
    )
    if not len(periods):
        return []
    signals = signals_of(cohort)
    expected, spread = (
        t.known(periods, ahead + 1)[..., ahead] for t in (signals.forecast, signals.spread)
    )
    sold = cohort.history.demand[:, periods + ahead] * (expected > 0)
    if not (sold.any() and spread.any()):
        return []
    errors, history = sold - expected, cohort.history
    totals = errors.sum(axis=0)
    worst = ", ".join(
        f"{history.date_of(periods[at] + ahead)} "
        f"({totals[at] / max(expected[:, at].sum(), 1):+.0%})"
        for at in _top(np.abs(totals), examples)
    )
    return [
        f"- Demand is {sold.sum() / expected.sum():.2f} times forecast[lead_time]. Its errors are "
        f"{np.sqrt((errors**2).sum() / (spread**2).sum()):.2f} times spread[lead_time], and "
        f"{(errors > 2 * spread)[expected > 0].mean():.1%} lie over two spreads above. "
        f"In total it missed most on {worst}."
    ]


def _top(sizes: Floats, count: int) -> Ints:
    ranked = np.argsort(-sizes, axis=None, kind="stable")[:count]
    return ranked[sizes.ravel()[ranked] > 0]
