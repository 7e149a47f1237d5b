"""A settled draft as a line of the list: its figures, its arithmetic and its reasons."""

import math
from typing import Any

from invevolve.cohort.buyer import Bought
from invevolve.cohort.calendar import after_working_days
from invevolve.orders import current_terms
from invevolve.orders.dating import first_day_of
from invevolve.orders.draft import Draft
from invevolve.orders.line import OrderLine, Remark, Working, quantity_text
from invevolve.orders.settling import Settled
from invevolve.orders.stand_in import economic_batch

_SMALLEST_LARGE_ORDER = 10
_FAR_PAST_SHELF_LIFE = 1.25
_STUCK = Remark("its supplier's minimum cannot be met", "minimum")


def write_up(draft: Draft, settled: Settled, bought: Bought, epoch: str) -> OrderLine:
    morning, order = draft.morning, settled.order
    figures = _figures(draft, settled, bought.unit_cost)
    figures |= {"supplier": bought.supplier, "epoch": epoch}
    if draft.status == "overridden":
        stuck = [_STUCK] * (order < settled.limited)
        return morning.line(draft.sku, order, draft.status, *draft.remarks, *stuck, **figures)
    remarks = [*_alerts(draft, settled), *draft.remarks, *draft.supply.remarks]
    remarks.sort(key=lambda remark: remark.flag is None)
    working, calendar = _working(draft, settled), morning.sales.calendar
    stocked = f"{quantity_text(working.on_hand)} on hand and {quantity_text(working.on_order)}"
    if draft.source is None:
        remarks.append(Remark(f"{stocked} on order"))
    elif not draft.turn.cover:
        closed = f"{morning.today:%A} is not an order day; the next is"
        if morning.today.weekday() in draft.terms.order_days:
            closed = "its supplier is closed; the next order day is"
        remarks.insert(0, Remark(f"{closed} {calendar.date_of(morning.today, draft.turn.gap)}"))
    else:
        through = calendar.date_of(morning.today, draft.span - 1)
        period = "" if calendar.period == "day" else f" the {calendar.period} of"
        demand = f"about {sum(draft.expected):.0f} of demand through{period} {through}"
        remarks.append(Remark(f"{stocked} on order, against {demand}"))
        rest = list(map(Remark, [*_arithmetic(draft, working), *current_terms.limits(draft.terms)]))
        remarks += [*rest, draft.source] if draft.status == "fallback" else [draft.source, *rest]
    return morning.line(
        draft.sku,
        order,
        draft.status,
        *remarks,
        **figures,
        days_of_cover=_days_of_cover(draft, order),
        forecast=draft.forecast,
        policy=draft.policy,
        working=working if draft.source and draft.turn.cover else None,
    )


def _figures(draft: Draft, settled: Settled, unit_cost: float) -> dict[str, Any]:
    sales, order, terms = draft.morning.sales, settled.order, draft.terms
    first = first_day_of(sales, draft.morning.given)
    arrival = sales.calendar.date_of(first, terms.lead_time)
    if working_days := sales.item(draft.sku).working_days:
        arrival = min(arrival, after_working_days(first, working_days))
    return {
        "packs": order // terms.pack_size,
        "value": round(order * unit_cost, 2) if unit_cost else None,
        "arrives_on": arrival if order else None,
        "freight": round(settled.freight, 6) if draft.turn.is_joint else None,
        "purchase_order": settled.purchase_order,
    }


def _working(draft: Draft, settled: Settled) -> Working:
    """The safety stock is what the rule leaves over, whatever its own formula."""
    supply, wanted = draft.supply, round(draft.wanted, 2)
    demand = round(sum(draft.expected) + supply.owed, 2)
    lost = round(supply.shortfall(draft.expected[: draft.terms.lead_time]), 2)
    on_hand, on_order = round(supply.on_hand, 2), round(supply.on_order, 2)
    safety = round(wanted + on_hand + on_order + lost - demand, 2)
    added = round(settled.limited - wanted, 2), float(settled.order - settled.limited)
    return Working(demand, lost, safety, on_hand, on_order, *added)


def _arithmetic(draft: Draft, working: Working) -> list[str]:
    steps = []
    if draft.wanted >= 0.5:
        lost = f"{working.lost:.0f} lost before it arrives and " * (working.lost >= 0.5)
        steps.append(f"wants {draft.wanted:.0f}, with {lost}{working.safety_stock:.0f} to spare")
    if abs(working.rounding) > 0.5:
        steps.append(f"{working.rounding:+.0f} for packs and limits")
    if working.top_up > 0:
        steps.append(f"{working.top_up:+.0f} to top up its supplier's order")
    return steps + ["waits for its supplier's order"] * (working.top_up < 0)


def _days_of_cover(draft: Draft, order: int) -> float | None:
    """Where the forecast ends, demand goes on as in its last four weeks."""
    calendar, supply, sold = draft.morning.sales.calendar, draft.supply, draft.means.cumsum()
    stock = max(supply.position + order - supply.owed, 0)
    whole = int(sold.searchsorted(stock, side="right"))
    last = draft.means[-calendar.periods(28) :]
    rate = draft.means[whole] if whole < len(sold) else last.sum() / len(last)
    if rate <= 1e-6:
        return None
    return round(
        float(whole + (stock - (sold[whole - 1] if whole else 0)) / rate) * calendar.days, 1
    )


def _alerts(draft: Draft, settled: Settled) -> list[Remark]:
    terms, periods, supply, order, alerts = draft.terms, draft.span, draft.supply, settled.order, []
    (mean, spread), calendar = draft.usual, draft.morning.sales.calendar
    rate = sum(draft.expected) / periods
    most = mean * periods + max(mean * periods, 4 * spread * math.sqrt(periods))
    batch = max(terms.smallest_order, economic_batch(mean, terms))
    if order > max(most + batch + terms.min_stock, _SMALLEST_LARGE_ORDER):
        text = (
            f"far above usual: it normally sells {mean * periods:.0f} in {calendar.words(periods)}"
        )
        alerts.append(Remark(text, "large"))
    left = max(supply.position - rate * (terms.lead_time + supply.outlook[0]), 0)
    sells = rate * terms.shelf_life
    if order and terms.shelf_life and left + order > _FAR_PAST_SHELF_LIFE * sells:
        words = calendar.words(terms.shelf_life)
        alerts.append(Remark(f"only about {sells:.0f} sell in its life of {words}", "expiry"))
    wait = terms.lead_time + draft.turn.gap * (order < settled.limited or not draft.turn.cover)
    if (short := supply.shortfall(draft.expected[:wait])) >= max(rate, 1):
        text = f"runs out before an order can arrive, about {short:.0f} short"
        alerts.append(Remark(text, "stock-out"))
    if settled.is_stuck and settled.limited:
        alerts.append(_STUCK)
    is_over = supply.position > (terms.max_stock or math.inf)
    if is_over or (supply.position >= settled.glut + terms.smallest_order and not draft.is_fixed):
        alerts.append(Remark("overstocked, so nothing is added", "overstock"))
    return alerts
