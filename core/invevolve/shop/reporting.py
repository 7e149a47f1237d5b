"""A replayed shop's stock, as its buyer would report it to the desk."""

from typing import cast

from invevolve.cohort import Cohort
from invevolve.shop.deliveries import brought, delay_of
from invevolve.shop.events import Events
from invevolve.shop.state import Delivery, Lot, Stock, StockLine


def reported(cohort: Cohort, stock: Stock, row: int, period: int) -> StockLine:
    """Once that period's deliveries are in."""
    terms, supply, date_of = cohort.terms[row], cohort.supply, cohort.history.date_of
    luck = (supply.delays[row], supply.fills[row]) if supply else ((), ())
    events = cast(Events, dict(zip(("delay", "fill"), luck, strict=True)))
    came, deliveries = 0.0, []
    past = stock.past_orders[row].tolist()
    for placed, order in enumerate(past, period - len(past)):
        if order and (due := placed + terms.lead_time) + delay_of(events, placed) <= period:
            came += brought(events, placed, order)
        elif order:
            deliveries.append(Delivery(order, date_of(due), overdue=due <= period))
    lots = []
    if life := terms.shelf_life:
        kept = [] if stock.lots is None else stock.lots[row].tolist()
        dated = (*enumerate(kept), (life - 1, came))
        lots = [Lot(units, date_of(period + left)) for left, units in dated if units]
    return StockLine(float(stock.on_hand[row]) + came, (), tuple(deliveries), lots=tuple(lots))
