"""What a buyer should know about a whole list before sending it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.result import EpochResult
from invevolve.forecasters.choices import GIVEN
from invevolve.forecasters.given import gap_warnings
from invevolve.orders import dating
from invevolve.orders.supply import is_old
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import LONG_MULTIPLIERS
from invevolve.shop.state import StockLine
from invevolve.tables.known_ahead import plan_warnings
from invevolve.wording import listed

_STALE_AFTER_DAYS = 60
_PLAN_DAYS, _PLAN_SLACK = 56, 0.1
_RENEW = "run evolve again, or ask for an epoch"
_NO_RECEIPTS = (
    "the policies were tuned and gated without receipts, for deliveries that come as promised: "
    f"{_RENEW}, with the receipts"
)


def count_warnings(
    history: SalesHistory, stock: Mapping[str, StockLine], today: date | None
) -> list[str]:
    warnings, now, calendar = [], dating.first_day_of(history, today), history.calendar
    if counts := [line.counted_on for line in stock.values() if line.counted_on]:
        if is_old(latest := max(counts), now, calendar):
            warnings.append(
                f"the stock table is dated {latest}, {(now - latest).days} days before today, "
                f"{now}; what has sold since is still counted as on hand"
            )
        elif history.period_of(latest) > history.period_of(now):
            warnings.append(
                f"the stock table is dated {latest}, but today is taken to be {now}; if that is "
                f"wrong, give newer sales or --date {latest}"
            )
    return warnings


def uncounted_warnings(history: SalesHistory, skus: Sequence[str]) -> list[str]:
    """`skus` are in neither an epoch nor the stock table."""
    recent, rows = history.demand[:, -history.calendar.periods(28) :], history.row_of
    new = [s for s in skus if history.item(s).predecessor or (s in rows and recent[rows[s]].any())]
    text = "new SKUs get no order until the stock table lists them"
    return [f"{text}: {listed(new, 5)}"] if new else []


def epoch_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    """`sales` are those before today."""
    return [
        *_plan_warnings(result, sales, today),
        *_odd_plan_warnings(result, sales, today),
        *_age_warnings(result, sales, today),
        *_forecast_warnings(result, sales, today),
        *(
            [_NO_RECEIPTS]
            if sales.receipts and len(sales.receipts.rows) and not result.suppliers
            else []
        ),
    ]


def _plan_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    if result.known_ahead:
        sales = dating.bridged(sales.select([0]), dating.unseen_periods(sales, today))
    horizon = max(max(s.terms.horizon, s.terms.lead_time + s.cycle) for s in result.skus)
    if (rule := result.rule) and Policy.parse(rule.source).reads(LONG_MULTIPLIERS):
        horizon = max(
            horizon, max(s.terms.lead_time for s in result.skus) + sales.calendar.long_cover
        )
    warnings = plan_warnings(sales, result.known_ahead, horizon)
    if sales.period_of(today or dating.next_date(sales)) < sales.period_of(result.as_of):
        warnings.append(f"the policies are for {result.as_of} on, but these sales end earlier")
    return warnings


def _odd_plan_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    """The forecast takes such a value for the nearest that it was fitted on."""
    models = {
        s.sku: s.models[s.deployed.forecaster] for s in result.skus if s.deployed and s.models
    }
    first, warnings = sales.period_of(today or dating.next_date(sales)), []
    coming = slice(first, first + sales.calendar.periods(_PLAN_DAYS))
    for name in (name for name in result.known_ahead if name in sales.features):
        skus = [s for s, model in models.items() if name in model.effects and s in sales.row_of]
        low, high = np.reshape([models[sku].effects[name][2:] for sku in skus], (-1, 2, 1)).T[0]
        plan = sales.features[name][[sales.row_of[sku] for sku in skus], coming].T
        slack = _PLAN_SLACK * np.maximum(high - low, np.abs(high) / 10)
        if len(odd := np.flatnonzero(((plan < low - slack) | (plan > high + slack)).any(axis=0))):
            warnings.append(
                f"the plan for {name} lies outside anything seen for "
                f"{listed([skus[at] for at in odd], 5)}, and counts as the nearest value that was: "
                "check those orders"
            )
    return warnings


def _age_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    if result.rolled_back_on:
        return [
            f"the policy was rolled back on {result.rolled_back_on}, as it had been costing more "
            "than the reference, which orders now; run evolve again"
        ]
    calendar, now = sales.calendar, sales.period_of(today or dating.next_date(sales))
    limit, basis = calendar.periods(_STALE_AFTER_DAYS), result.basis
    tuned = now - sales.period_of(result.as_of)
    if basis and (age := now - 1 - sales.period_of(basis.last_day)) > limit:
        advice = _RENEW if tuned > limit else "no epoch since has renewed it"
        return [
            f"the certificate is stale: its evidence ends on {basis.last_date}, "
            f"{calendar.words(age)} ago; {advice}"
        ]
    if tuned > limit:
        return [
            f"the policies are stale: they were tuned for {result.as_of}, "
            f"{calendar.words(tuned)} ago; {_RENEW}"
        ]
    return []


def _forecast_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    users = [s for s in result.skus if s.deployed and result.draws_on(s.deployed, GIVEN)]
    if not (users := [sku for sku in users if sku.sku in sales.row_of]):
        return []
    if sales.given_forecast is None:
        return [
            f"the policy of {len(users):,} SKUs was tuned and gated on your own forecast, which is "
            "missing: give --forecast FILE. These orders use our forecast, and no certificate "
            "covers them"
        ]
    part = sales.select([sales.row_of[sku.sku] for sku in users])
    part = dating.bridged(part, dating.unseen_periods(sales, today))
    return gap_warnings(Cohort(part, tuple(sku.terms for sku in users)), part.periods)
