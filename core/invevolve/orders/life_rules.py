"""What becomes of a policy's order when a SKU falls silent, and who orders for a new one."""

from invevolve.orders.draft import Draft
from invevolve.orders.life import Silence
from invevolve.orders.line import Remark


def apply_life_rules(draft: Draft) -> bool:
    """Stop what has died, and let the stand-in order for what has no policy.

    False if there is nothing at all to base an order on.
    """
    morning, sku, silence = draft.morning, draft.sku, draft.silence
    has_policy, sold_out = draft.has_policy, draft.stock.on_hand < 1
    if has_policy and (silence is None or silence.recurring):
        return True
    if why_not := _why_not_to_buy(draft, silence):
        draft.fix(0, "stopped", why_not)
        return True
    if silence:
        text = silence.text(morning.sales.calendar)
        if sold_out:
            text += ", taken for a stock-out: mark it discontinued if it is no longer sold"
        draft.remarks.append(Remark(text, "dormant"))
    if has_policy and not sold_out:
        return True
    today = morning.sales.period_of(morning.today)
    estimate = morning.estimator.estimate(sku, today, draft.span, sold_out)
    if estimate is None:
        return False
    if has_policy:
        draft.restock(estimate)
        return True
    why = "it has no policy yet" if draft.decided else "it is newer than the policies"
    draft.by_estimate(estimate, why)
    if not morning.lives.has_sold(sku):
        draft.order_at_least_once()
    return True


def _why_not_to_buy(draft: Draft, silence: Silence | None) -> Remark | None:
    sku, stock, morning = draft.sku, draft.stock, draft.morning
    in_stock = stock.on_hand >= 1
    if not morning.lives.has_sold(sku):
        if not morning.lives.is_new_listing(sku):
            return Remark("it has never sold: name a predecessor to start buying it", "dormant")
        if in_stock and not morning.sales.item(sku).predecessor:
            return Remark("it is in stock, and has yet to sell")
    if silence is None:
        return None
    since = silence.text(morning.sales.calendar)
    if silence.lasting and in_stock:
        return Remark(f"{since}, though it is in stock", "dormant")
    if silence.withdrawn and not (in_stock or stock.on_order):
        return Remark(f"{since}, and no stock: taken as withdrawn", "dormant")
    return None
