"""The part of an exported file that shows its rule the ages and the supply, as `order` does."""

from dataclasses import dataclass

from invevolve.cohort.supply import OUTLOOK, SHARES, SupplierRecord
from invevolve.cohort.terms import Terms
from invevolve.deployment.export_forecast import constant, copy_of
from invevolve.forecasters.supplier_records import outlook_of
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING
from invevolve.shop.lots import steady_lots

# In these texts, @name stands for a name that is changed if the policy already uses it.
_COUNT = """\
shares = [kwargs.get("supplier_fill", @SUPPLY["supplier_fill"]), *@OVERDUE_SHARES]
pipeline_inventory = [shares[0] * units for units in pipeline_inventory]
overdue = sum(units * share for units, share in zip(kwargs.get("overdue", []), shares[1:]))
if lead_time > 1:
    pipeline_inventory[0] += overdue
else:
    on_hand_inventory += overdue"""
_AGE = """\
lots = list(kwargs.get("expiring", []))
lots = lots[: @SHELF_LIFE - 1] + [sum(lots[@SHELF_LIFE - 1 :])]
lots += [0.0] * (@SHELF_LIFE - len(lots))
undated = max(on_hand_inventory - sum(lots), 0)
guess = @steady_lots(undated, demand_history, @SHELF_LIFE, lead_time, {open_days})
lots = [dated + guessed for dated, guessed in zip(lots, guess)]"""


@dataclass(frozen=True)
class SkuShop:
    """`record` is None where deliveries come as promised, and `cycle` 0 if it is bought alone."""

    policy: Policy
    terms: Terms
    record: SupplierRecord | None
    cycle: int

    @property
    def _sees_ages(self) -> bool:
        return bool(self.terms.shelf_life) and self.policy.reads(EXPIRING)

    @property
    def _sees_supply(self) -> bool:
        return bool(self.record) or any(map(self.policy.reads, OUTLOOK))

    def constants(self) -> list[str]:
        outlook = outlook_of(self.record) if self.record else (0.0, 0.0, 1.0)
        lines = [constant("SHELF_LIFE", self.terms.shelf_life)] * self._sees_ages
        lines += [constant("SUPPLY", dict(zip(OUTLOOK, outlook, strict=False)))] * self._sees_supply
        if self.record:
            lines.append("# The share of an order that counts, by the periods that it is overdue.")
            lines.append(constant("OVERDUE_SHARES", list(outlook[SHARES + 1 : -1])))
        return lines

    def functions(self) -> list[str]:
        return [copy_of(steady_lots)] if self._sees_ages else []

    def keywords(self, plural: str) -> list[str]:
        """The optional ones, for the file's docstring."""
        ages = f"expiring: the stock on hand that keeps for 0, 1, 2, ... more {plural}"
        overdue = f"overdue: the open orders that are 1, 2, 3, ... {plural} overdue"
        return [ages] * self._sees_ages + [overdue] * bool(self.record)

    def lines(self, restricted: bool) -> list[str]:
        """Under `restricted` order days, the function has its `weekday` and `COVER_DAYS`."""
        days = "@COVER_DAYS[weekday:] + @COVER_DAYS[:weekday]" if restricted else "[1] * 7"
        lines = _AGE.format(open_days=days).splitlines() if self._sees_ages else []
        if self.record:
            lines += _COUNT.splitlines() + ["    lots[-1] += overdue"] * self._sees_ages
        return lines

    def given(self) -> tuple[list[str], list[str]]:
        """The rule's inputs that the caller may override, and those that are worked out."""
        ages = f"lots[:{self.terms.ages_shown}]" if self._sees_ages else "[]"
        return ["**@SUPPLY"] * self._sees_supply, [f'"expiring": {ages}'] * self.policy.reads(
            EXPIRING
        )
