"""One SKU's order: its policy's, unless the SKU's life or its terms have left the policy behind."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

from invevolve.cohort.calendar import after_working_days
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supply import SupplierRecord
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Fallback
from invevolve.deployment.result import SkuResult
from invevolve.forecasters.choices import GIVEN
from invevolve.forecasters.supplier_records import outlook_of
from invevolve.orders import current_terms
from invevolve.orders.ages import Ages
from invevolve.orders.dating import first_day_of, next_order_day
from invevolve.orders.estimate import Estimate, Estimator
from invevolve.orders.life import Lives, Silence
from invevolve.orders.line import FLAGS, OrderLine, Remark, quantity_text
from invevolve.orders.stand_in import accepted, economic_batch, left_on_arrival, stand_in_order
from invevolve.orders.supply import Supply, supply_of
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.state import StockLine

_SMALLEST_LARGE_ORDER = 10
_FAR_PAST_SHELF_LIFE = 1.25


@dataclass(frozen=True, eq=False)
class Morning:
    """The sales known, and the date that the user gave, if any."""

    sales: SalesHistory
    given: date | None
    today: date

    @cached_property
    def lives(self) -> Lives:
        return Lives(self.sales)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.sales, self.lives)

    @cached_property
    def ages(self) -> Ages:
        return Ages(self.sales, self.sales.period_of(self.today))

    def span(self, terms: Terms) -> int:
        """The periods from today until the order after today's can arrive."""
        daily = self.sales.period == "day"
        return terms.lead_time + (terms.periods_to_next_order(self.today.weekday()) if daily else 1)

    def can_order(self, terms: Terms) -> bool:
        return self.sales.period != "day" or self.today.weekday() in terms.order_days

    def line(self, sku: str, order: int | None, status: str, *remarks: Remark) -> OrderLine:
        """A line without figures."""
        flags = tuple(flag for flag in FLAGS if any(remark.flag == flag for remark in remarks))
        reason, supplier = "; ".join(r.text for r in remarks), self.sales.item(sku).supplier
        return OrderLine(sku, self.today, order, status, reason, flags, supplier or "")

    def unanswered(self, sku: str, why: str) -> OrderLine:
        return self.line(sku, None, "skipped", Remark(why, "unanswered"))

    def figures(self, sku: str, order: int, terms: Terms) -> dict[str, Any]:
        """An order's packs, value and arrival, as fields of its line."""
        item, first = self.sales.item(sku), first_day_of(self.sales, self.given)
        cost, arrival = item.unit_cost, self.sales.calendar.date_of(first, terms.lead_time)
        if item.working_days:
            arrival = min(arrival, after_working_days(first, item.working_days))
        return {
            "packs": order // terms.pack_size,
            "value": round(order * cost, 2) if cost else None,
            "arrives_on": arrival if order else None,
        }


@dataclass(eq=False)
class Draft:
    """An order in the making. `usual` is the mean and spread of the SKU's sales per period."""

    morning: Morning
    sku: str
    decided: SkuResult | None
    terms: Terms
    stock: StockLine
    silence: Silence | None
    supplier: SupplierRecord
    usual: tuple[float, float] = (0.0, 0.0)
    expected: list[float] = field(default_factory=list)
    forecast: tuple[float, ...] | None = None
    supply: Supply = field(init=False)
    order: int = 0
    status: str = ""
    policy: FittedPolicy | None = None
    source: Remark | None = None
    remarks: list[Remark] = field(default_factory=list)

    @property
    def has_policy(self) -> bool:
        return self.decided is not None and self.decided.deployed is not None

    def expect(self, demand: list[float]) -> None:
        morning, outlook = self.morning, outlook_of(self.supplier)
        self.expected = demand[: morning.span(self.terms)]
        self.supply = supply_of(
            self.stock, self.terms, outlook, self.expected, morning.sales, morning.given
        )

    @property
    def lots(self) -> list[float]:
        """The stock that its policy is told of, oldest first. Empty if it does not look."""
        supply, terms, decided = self.supply, self.terms, self.decided
        policies = (decided.deployed, decided.reference) if decided and terms.shelf_life else ()
        if not any(Policy.parse(each.source).reads(EXPIRING) for each in policies if each):
            return []
        lots = self.morning.ages.of_undated(self.sku, supply.undated, terms)
        for left, units in (*supply.dated, (terms.shelf_life, supply.arrivals[0])):
            lots[min(left, terms.shelf_life - 1)] += units
        return lots

    def by_policy(self, order: int, fallback: Fallback | None) -> None:
        decided = self.decided
        assert decided is not None and decided.deployed is not None
        self.order, self.status, self.forecast = order, decided.status, tuple(self.expected)
        self.policy = decided.deployed
        self.source = Remark(f"by {Policy.parse(self.policy.source).name}")
        lacks_forecast = (
            decided.deployed.forecaster == GIVEN and not self.morning.sales.given_forecast
        )
        if lacks_forecast and self.status == "certified":
            self.status = "uncertified"
            self.remarks.append(Remark("your forecast is missing, so ours is used"))
        by_age = self.terms.shelf_life and Policy.parse(self.policy.source).reads(EXPIRING)
        if by_age and self.supply.undated >= 1:
            self.remarks.append(Remark("undated stock is taken to be from the last deliveries"))
        if fallback:
            self.status, self.policy = "fallback", fallback.policy
            text = "the reference ordered, as the policy failed"
            if fallback.policy != decided.reference:
                text = "a newsvendor rule ordered, as the policy failed and the reference too"
            self.source = Remark(f"{text}: {fallback.reason}", "fallback")
        self.remarks += current_terms.changes(decided.terms, self.terms)
        if self.status == "certified" and not self.terms.is_like(decided.terms):
            self.status = "uncertified"
        if current_terms.outgrown(decided.terms, self.terms):
            self._stand_in(self._dispersion, "until the policy is tuned again")
        elif self.terms.smallest_order > decided.terms.smallest_order and self._is_misrounded():
            self._stand_in(self._dispersion, "as the policy was tuned for smaller orders")

    def by_estimate(self, estimate: Estimate, why: str) -> None:
        self.expect(estimate.expected)
        rate = sum(self.expected) / len(self.expected)
        self.usual = rate, math.sqrt(estimate.dispersion * rate)
        self._stand_in(estimate.dispersion, f"from {estimate.source}, as {why}")

    def order_at_least_once(self) -> None:
        """However slow its group, a new SKU cannot begin to sell from an empty shelf."""
        if not self.supply.position and self.morning.can_order(self.terms):
            self.order = max(self.order, self.terms.smallest_order)

    def restock(self, estimate: Estimate) -> None:
        """An empty shelf has dragged the forecast down, so a policy may never refill it."""
        self.expect(estimate.expected)
        wanted = stand_in_order(self.supply, self.expected, estimate.dispersion, self.terms)
        if self.order < wanted / 2 and self.morning.can_order(self.terms):
            self._stand_in(estimate.dispersion, "from its sales before that")

    def stop(self, remark: Remark) -> None:
        self.expect([0.0] * self.morning.span(self.terms))
        self.order, self.status, self.policy, self.source = 0, "stopped", None, None
        self.remarks.insert(0, remark)

    def line(self) -> OrderLine:
        morning, terms, supply = self.morning, self.terms, self.supply
        calendar, order = morning.sales.calendar, self.order
        if supply.owed and self.source and morning.can_order(terms):
            packs = math.ceil((order + supply.owed) / terms.pack_size)
            order = accepted(max(packs * terms.pack_size, terms.smallest_order), terms)
        remarks = [*self._alerts(), *self.remarks, *supply.remarks]
        remarks.sort(key=lambda remark: remark.flag is None)
        stocked = f"{quantity_text(supply.on_hand)} on hand and {quantity_text(supply.on_order)}"
        if self.source is None:
            remarks.append(Remark(f"{stocked} on order"))
        elif not morning.can_order(terms):
            following = next_order_day(morning.today, terms.order_days)
            text = f"{morning.today:%A} is not an order day; the next is {following}"
            remarks.insert(0, Remark(text))
        else:
            through = calendar.date_of(morning.today, len(self.expected) - 1)
            demand = f"about {sum(self.expected):.0f} of demand through"
            period = "" if calendar.period == "day" else f" the {calendar.period} of"
            remarks.append(Remark(f"{stocked} on order, against {demand}{period} {through}"))
            limits = list(map(Remark, current_terms.limits(terms)))
            failed = self.status == "fallback"
            remarks += [*limits, self.source] if failed else [self.source, *limits]
        plain = morning.line(self.sku, order, self.status, *remarks)
        rate = sum(self.expected) / len(self.expected)
        cover = (
            max(supply.position + order - supply.owed, 0) / rate * calendar.days
            if rate > 1e-6
            else None
        )
        return replace(
            plain,
            **morning.figures(self.sku, order, terms),
            days_of_cover=None if cover is None else round(cover, 1),
            forecast=self.forecast,
            policy=self.policy,
        )

    @property
    def _dispersion(self) -> float:
        mean, spread = self.usual
        return max(spread**2 / mean, 1.0) if mean else 1.0

    def _stand_in(self, dispersion: float, why: str) -> None:
        self.order = 0
        if self.morning.can_order(self.terms):
            self.order = stand_in_order(self.supply, self.expected, dispersion, self.terms)
        self.status, self.policy = "uncertified", None
        self.source = Remark(f"by the stand-in, uncertified, {why}", "stand-in")

    def _is_misrounded(self) -> bool:
        """A capped or constant order may now round to nothing, or to a whole pack, every time."""
        terms = self.terms
        left, _ = left_on_arrival(self.supply, self.expected, self._dispersion, terms.lead_time)
        spare = left - sum(self.expected[terms.lead_time :])
        wanted = stand_in_order(self.supply, self.expected, self._dispersion, terms)
        if self.order:
            return not wanted and spare > 2 * terms.smallest_order + sum(self.expected)
        return bool(wanted) and spare < 0 and self.morning.can_order(terms)

    def _alerts(self) -> list[Remark]:
        terms, periods, alerts = self.terms, len(self.expected), []
        mean, spread = self.usual
        rate = sum(self.expected) / periods
        most = mean * periods + max(mean * periods, 4 * spread * math.sqrt(periods))
        batch = max(terms.smallest_order, economic_batch(mean, terms))
        if self.order > max(most + batch, _SMALLEST_LARGE_ORDER):
            words = self.morning.sales.calendar.words(periods)
            text = f"far above usual: it normally sells {mean * periods:.0f} in {words}"
            alerts.append(Remark(text, "large"))
        left = max(self.supply.position - rate * (terms.lead_time + self.supply.outlook[0]), 0)
        sells = rate * terms.shelf_life
        if self.order and terms.shelf_life and left + self.order > _FAR_PAST_SHELF_LIFE * sells:
            words = self.morning.sales.calendar.words(terms.shelf_life)
            alerts.append(Remark(f"only about {sells:.0f} sell in its life of {words}", "expiry"))
        wait = terms.lead_time if self.morning.can_order(terms) else periods
        if (short := self.supply.shortfall(self.expected[:wait])) >= max(rate, 1):
            text = f"runs out before an order can arrive, about {short:.0f} short"
            alerts.append(Remark(text, "stock-out"))
        return alerts
