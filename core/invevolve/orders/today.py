"""Today's orders from an epoch's policies, each with a line on why."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from invevolve.cohort import Window, planned_features
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import deployed_on
from invevolve.epoch.result import EpochResult, SkuResult
from invevolve.epoch.true_demand import true_sales
from invevolve.errors import InputError
from invevolve.orders import dating
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.decision import Decision, Morning
from invevolve.orders.estimate import Estimator
from invevolve.orders.life import Lives, Silence
from invevolve.orders.line import OrderLine, Remark
from invevolve.orders.supply import opening_stock
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine

__all__ = ["OrderLine", "orders_today"]


def orders_today(
    result: EpochResult,
    history: SalesHistory,
    stock: Mapping[str, StockLine],
    runner: PolicyRunner,
    *,
    skus: Iterable[str] | None = None,
    terms: Mapping[str, Any] | None = None,
    today: date | None = None,
) -> list[OrderLine]:
    """One line for each of `skus`, or else for each SKU of `result`.

    `terms` holds the options in force, which win over the epoch's terms and lose to the tables'.
    Unless it is given, today is the period after the last in `history`.
    """
    sales = dating.sales_before(history, today)
    morning, lives = Morning(sales, today, today or dating.next_date(sales)), Lives(sales)
    decided = {sku.sku: sku for sku in result.skus}
    current = CurrentTerms(result.skus, sales, terms or {})
    opened = [
        _open(sku, decided.get(sku), stock.get(sku), morning, current, lives)
        for sku in (decided if skus is None else skus)
    ]
    decisions = [item for item in opened if isinstance(item, Decision)]
    selling = [decision for decision in decisions if decision.sku in sales.row_of]
    means, spreads = lives.usual([sales.row_of[decision.sku] for decision in selling])
    for decision, mean, spread in zip(selling, means.tolist(), spreads.tolist(), strict=True):
        decision.usual = mean, spread
    if tuned := [d for d in decisions if d.decided and d.decided.deployed]:
        _run_policies(tuned, result, morning, runner)
    estimator = Estimator(sales, lives)
    return [
        _close(item, lives, estimator) if isinstance(item, Decision) else item for item in opened
    ]


def _open(
    sku: str,
    decided: SkuResult | None,
    stock: StockLine | None,
    morning: Morning,
    current: CurrentTerms,
    lives: Lives,
) -> Decision | OrderLine:
    """A decision to make, or at once the line of a SKU for which there is none."""

    def skipped(why: str) -> OrderLine:
        return morning.line(sku, None, "skipped", Remark(why, "unanswered"))

    sales, attributes = morning.sales, morning.attributes(sku)
    if attributes.get("discontinued"):
        return morning.line(sku, 0, "stopped", Remark("it is discontinued"))
    if problem := attributes.get("problem") or (stock and stock.problem):
        return skipped(problem)
    if sku not in sales.row_of and decided and decided.deployed:
        return skipped("it is not in the sales table")
    if not (
        decided or sku in sales.row_of or sku in sales.attributes or sku in sales.term_overrides
    ):
        return skipped("no policy: it is in neither the sales nor the item table")
    silence = lives.silence(sku)
    if stock is None:
        if silence and silence.withdrawn and not silence.recurring:
            return morning.line(sku, 0, "stopped", Remark(_since(silence, sales)))
        return skipped("it is not in the stock table")
    try:
        return Decision(morning, sku, decided, current.of(sku, decided), stock, silence)
    except InputError as error:
        return skipped(str(error))


def _run_policies(
    decisions: list[Decision], result: EpochResult, morning: Morning, runner: PolicyRunner
) -> None:
    sales = morning.sales
    if len(unseen := dating.unseen_periods(sales, morning.given)):
        # Stock-outs are guessed only where none is marked, so that comes before marking the gap.
        planned = planned_features(sales, result.known_ahead)
        sales = dating.bridged(true_sales(sales, planned, result.infer_stock_outs), unseen)
    deployment = deployed_on(result, sales, {d.sku: d.terms for d in decisions}, runner)
    for decision, expected in zip(decisions, deployment.expected().tolist(), strict=True):
        decision.expect(expected)
    opening = opening_stock([decision.supply for decision in decisions])
    window = Window(sales.days, sales.days + 1)
    orders, failures = deployment.orders(deployment.deployed, window, opening)
    for row, decision in enumerate(decisions):
        decision.by_policy(int(orders[row, 0]), failures.get(row))


def _close(decision: Decision, lives: Lives, estimator: Estimator) -> OrderLine:
    """Stop what has died, and let the stand-in order for what has no policy."""
    morning, sku, stock = decision.morning, decision.sku, decision.stock
    has_policy, silence = bool(decision.status), decision.silence
    if silence and silence.recurring and has_policy:
        silence = None
    if has_policy and not silence:
        return decision.line()
    today = morning.sales.day_of(morning.today)
    estimate = estimator.estimate(sku, today, morning.span(decision.terms), stock.on_hand < 1)
    if estimate is None:
        why = Remark("no policy, and no sales to go by", "unanswered")
        return morning.line(sku, None, "skipped", why)
    if why_not := _why_not_to_buy(decision, silence, lives):
        decision.stop(why_not)
        return decision.line()
    if silence:
        text = _since(silence, morning.sales)
        if stock.on_hand < 1:
            text += ", taken for a stock-out: mark it discontinued if it is no longer sold"
        decision.remarks.append(Remark(text, "dormant"))
    if has_policy and stock.on_hand < 1:
        decision.restock(estimate)
    elif not has_policy:
        why_new = "it is newer than the policies"
        decision.by_estimate(estimate, "it has no policy yet" if decision.decided else why_new)
        if not lives.has_sold(sku):
            decision.order_at_least_once()
    return decision.line()


def _why_not_to_buy(decision: Decision, silence: Silence | None, lives: Lives) -> Remark | None:
    sku, stock, sales = decision.sku, decision.stock, decision.morning.sales
    if not lives.has_sold(sku):
        if not lives.is_new_listing(sku):
            return Remark("it has never sold: name a predecessor to start buying it", "dormant")
        if stock.on_hand >= 1 and not decision.morning.attributes(sku).get("predecessor"):
            return Remark("it is in stock, and has yet to sell")
    elif silence and silence.lasting and stock.on_hand >= 1:
        return Remark(f"{_since(silence, sales)}, though it is in stock", "dormant")
    elif silence and silence.withdrawn and not (stock.on_hand >= 1 or _is_on_order(stock)):
        return Remark(f"{_since(silence, sales)}, and no stock: taken as withdrawn", "dormant")
    return None


def _is_on_order(stock: StockLine) -> bool:
    return any(stock.pipeline) or any(delivery.quantity for delivery in stock.deliveries)


def _since(silence: Silence, sales: SalesHistory) -> str:
    return f"no sale in {sales.calendar.words(silence.periods)}, since {silence.last_sale}"
