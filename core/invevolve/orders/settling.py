"""Takes the desk's drafts through their purchase orders, as a replay does its policies' orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from invevolve.arrays import Floats, padded
from invevolve.cohort.buying import Buying
from invevolve.orders.draft import Draft
from invevolve.replay.stepping import usual_before
from invevolve.shop.needs import Needs
from invevolve.shop.settlement import Settlement, settle, taken


@dataclass(frozen=True)
class Settled:
    """One line, by its own limits and then as it goes. `glut` is the stock that stops all buying.

    `purchase_order` says why its supplier's order goes or waits, and is empty if it is bought
    alone. It `is_stuck` if that order is due and cannot meet the minimum.
    """

    limited: int
    order: int
    glut: float
    freight: float
    purchase_order: str
    is_stuck: bool


def settle_drafts(drafts: Sequence[Draft], buying: Buying, period: int) -> list[Settled]:
    """`buying` has a row for each draft."""
    needs = _needs_of(drafts, buying, period)
    wanted, fixed = np.array([(d.order, d.is_fixed) for d in drafts], float).T
    urgent = (wanted > 0) & ((fixed > 0) | [draft.supply.owed > 0 for draft in drafts])
    found = settle(wanted, needs, fixed > 0, urgent)
    freight = taken(found.orders[:, None], buying)[1][:, 0]
    is_stuck = found.due & ~found.sent
    reasons = ["", *(_reason(at, needs, found) for at in range(1, len(buying.asks)))]
    columns = (
        found.limited.astype(np.int64).tolist(),
        found.orders.astype(np.int64).tolist(),
        needs.glut.tolist(),
        freight.tolist(),
        [reasons[member] for member in buying.members.tolist()],
        is_stuck[buying.members].tolist(),
    )
    return list(map(Settled, *columns))


def _needs_of(drafts: Sequence[Draft], buying: Buying, period: int) -> Needs:
    sales, width = drafts[0].morning.sales, max(draft.span for draft in drafts)

    @cache
    def term(name: str) -> Floats:
        return np.array([getattr(draft.terms, name) for draft in drafts], float)

    rows = np.array([sales.row_of.get(draft.sku, -1) for draft in drafts])
    lots = padded([draft.lots if draft.turn.is_joint else () for draft in drafts])
    return Needs(
        *(sales.calendar, term, buying, period),
        position=np.array([draft.supply.position - draft.supply.owed for draft in drafts]),
        lots=lots if lots.size else None,
        means=padded([draft.expected for draft in drafts]),
        variances=padded([draft.variances[:width] for draft in drafts]),
        usual=usual_before(sales, sales.periods, rows) * (rows >= 0),
        delay=np.array([draft.supply.outlook[0] for draft in drafts]),
    )


def _reason(supplier: int, needs: Needs, found: Settlement) -> str:
    buying, (_, least, free_from) = needs.buying, needs.buying.asks[supplier]
    risk, bar, own = needs.at_risk[supplier], needs.bar[supplier], buying.members == supplier
    if not needs.cover[own].any() and not found.due[supplier]:
        wait = needs.calendar.words(int(needs.gap[own].min()))
        return f"waits: the supplier next takes orders in {wait}"
    if not found.due[supplier]:
        if needs.is_due[supplier]:
            return "waits: nothing is needed"
        return (
            f"waits: that risks {risk:,.2f} in lost sales, less than the {bar:,.2f} that it saves"
        )
    if not found.sent[supplier] and not buying.unit_costs[own].any():
        return f"waits: its minimum is {least:,.2f}, and none of its SKUs has a unit_cost"
    if not found.sent[supplier]:
        return f"waits: its SKUs' limits and shelf lives keep it under the minimum of {least:,.2f}"
    why = f"waiting would risk {risk:,.2f} in lost sales, to save {bar:,.2f}"
    why = why if needs.is_due[supplier] else "customers are owed stock, or an operator fixed a line"
    if goal := found.goals[supplier]:
        aim = "free freight" if goal == free_from else "the minimum"
        why += f"; topped up to {goal:,.2f} for {aim}"
    return f"goes today: {why}"
