"""Describes the shop in words: what is paid for, how stock ages, and how suppliers behave."""

from dataclasses import fields

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.supplier import PER_ORDER
from invevolve.cohort.supply import OUTLOOK, outlook_columns
from invevolve.cohort.terms import Terms
from invevolve.replay import inputs

_CHARGES = {
    "holding_cost": "stock left",
    "lost_sale_cost": "demand lost",
    "waste_cost": "units thrown away",
    "order_cost": "orders placed",
}
_SUPPLIERS_LISTED = 8


def describe_shop(cohort: Cohort, terse: bool) -> list[str]:
    count, calendar = len(cohort.skus), cohort.calendar
    scope = "one SKU" if count == 1 else f"{count} SKUs of different sizes, which all use it"
    paid = (f"{name} * {what}" for name, what in _CHARGES.items() if cohort.term(name).any())
    return [
        f"Write a {calendar.adjective} ordering rule for {scope}. Each {calendar.period} the order "
        f"placed lead_time {calendar.plural} ago arrives, the rule orders, and then demand is "
        f"served; unmet demand is lost. Minimise {' + '.join(paid)}.",
        *_terms(cohort, terse),
        *_ages(cohort, terse),
        *_supply(cohort, terse),
        *_purchase_orders(cohort, terse),
    ]


def _terms(cohort: Cohort, terse: bool) -> list[str]:
    usual, lines = Terms(0, 0, 0), []
    for name in (field.name for field in fields(Terms)):
        values = {getattr(each, name) for each in cohort.distinct_terms[0]}
        if values == {getattr(usual, name)} and name not in ("lead_time", "holding_cost"):
            continue
        if name == "order_days":
            lines.append("- Orders go out on some weekdays only: see cover_days.")
        else:
            meaning = (
                "" if terse else inputs.TERMS.get(name, "").format(period=cohort.calendar.period)
            )
            lines.append(f"- {name}: {_span(cohort.term(name))}" + (meaning and f" ({meaning})"))
    return lines


def _ages(cohort: Cohort, terse: bool) -> list[str]:
    if not cohort.term("shelf_life").any():
        return []
    period = cohort.calendar.period
    more = (
        f" A unit can be sold in the {period} of its arrival and shelf_life - 1 more, and is "
        f"thrown away after the last one's sales. Stock that expires before lead_time "
        f"{cohort.calendar.plural} are over is of no use to today's order: see expiring."
    )
    return ["- Stock expires after shelf_life." + more * (not terse)]


def _supply(cohort: Cohort, terse: bool) -> list[str]:
    if not (supply := cohort.supply):
        return []
    if terse:
        return ["- Orders may come late or short."]
    latest = supply.outlooks[:, outlook_columns(cohort.history)[-1] :][:, : len(OUTLOOK)]
    sizes = np.bincount(supply.members)
    return [
        "- Orders may come late or short, as the supplier's past ones did, and may overtake each "
        "other. A supplier's SKUs are late together. The records now:",
        *(
            f"  - {sizes[at]} SKUs: "
            + ", ".join(
                f"{name} {value:.2f}" for name, value in zip(OUTLOOK, latest[at], strict=True)
            )
            for at in np.argsort(-sizes, kind="stable")[:_SUPPLIERS_LISTED]
        ),
    ]


def _purchase_orders(cohort: Cohort, terse: bool) -> list[str]:
    if not (buying := cohort.buying):
        return []
    lines = ["- A supplier's cycle or closure sets when orders go: see cover_days."]
    if terse:
        return lines
    lines[0] += f" It is usually {_span(buying.usual_covers)}, and 0 between orders."
    if len(joint := buying.asks[1:]):
        asks = (f"{n} {_span(its)}" for n, its in zip(PER_ORDER, joint.T, strict=True) if its.any())
        lines.append(
            f"- Suppliers take one order for all their SKUs, with {', '.join(asks)}. The search "
            "replays each SKU alone on that cycle, and its costs have no freight. In the gate the "
            "rule's order is a wish, and a trusted step sends, tops up or holds back the whole."
        )
    return lines


def _span(values: Floats | Ints) -> str:
    return f"{values.min():g}" + f" to {values.max():g}" * bool(values.max() > values.min())
