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
from invevolve.orders.draft import Draft, Morning
from invevolve.orders.life_rules import apply_life_rules
from invevolve.orders.line import OrderLine, Remark
from invevolve.orders.supply import opening_stock
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine

__all__ = ["OrderLine", "known_sales", "orders_today"]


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
    sales = known_sales(result, history, today)
    morning = Morning(sales, today, today or dating.next_date(sales))
    decided = {sku.sku: sku for sku in result.skus}
    current = CurrentTerms(result.skus, sales, terms or {}, result.target_fill_rate)
    opened = [
        _open(sku, decided.get(sku), stock.get(sku), morning, current)
        for sku in (decided if skus is None else skus)
    ]
    drafts = [item for item in opened if isinstance(item, Draft)]
    selling = [draft for draft in drafts if draft.sku in sales.row_of]
    means, spreads = morning.lives.usual([sales.row_of[draft.sku] for draft in selling])
    for draft, mean, spread in zip(selling, means.tolist(), spreads.tolist(), strict=True):
        draft.usual = mean, spread
    if tuned := [d for d in drafts if d.has_policy]:
        _run_policies(tuned, result, morning, runner)
    return [_close(item) if isinstance(item, Draft) else item for item in opened]


def known_sales(result: EpochResult, history: SalesHistory, today: date | None) -> SalesHistory:
    """The sales before today, with the demand that stock-outs hid."""
    sales = dating.sales_before(history, today)
    return true_sales(sales, planned_features(sales, result.known_ahead), result.infer_stock_outs)


def _open(
    sku: str,
    decided: SkuResult | None,
    stock: StockLine | None,
    morning: Morning,
    current: CurrentTerms,
) -> Draft | OrderLine:
    """An order to work out, or at once the line of a SKU for which there is none."""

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
    silence = morning.lives.silence(sku)
    if stock is None:
        if silence and silence.withdrawn and not silence.recurring:
            return morning.line(sku, 0, "stopped", Remark(silence.text(sales.calendar)))
        return skipped("it is not in the stock table")
    try:
        return Draft(morning, sku, decided, current.of(sku, decided), stock, silence)
    except InputError as error:
        return skipped(str(error))


def _run_policies(
    drafts: list[Draft], result: EpochResult, morning: Morning, runner: PolicyRunner
) -> None:
    sales = dating.bridged(morning.sales, dating.unseen_periods(morning.sales, morning.given))
    deployment = deployed_on(result, sales, {d.sku: d.terms for d in drafts}, runner)
    for draft, expected in zip(drafts, deployment.expected().tolist(), strict=True):
        draft.expect(expected)
    opening = opening_stock([draft.supply for draft in drafts])
    window = Window(sales.days, sales.days + 1)
    orders, failures = deployment.orders(deployment.deployed, window, opening)
    for row, draft in enumerate(drafts):
        draft.by_policy(int(orders[row, 0]), failures.get(row))


def _close(draft: Draft) -> OrderLine:
    if apply_life_rules(draft):
        return draft.line()
    why = Remark("no policy, and no sales to go by", "unanswered")
    return draft.morning.line(draft.sku, None, "skipped", why)
