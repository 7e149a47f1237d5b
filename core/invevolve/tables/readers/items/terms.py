"""Each SKU's costs and supply terms, from columns of the sales table or of an item table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from statistics import median
from typing import Any

import numpy as np

from invevolve.cohort.calendar import Calendar, after_working_days
from invevolve.cohort.item import Item
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve.options import ReadOptions, check_term
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.readers.entries import Placement
from invevolve.tables.readers.items.term_cells import LEVELS, NO_UNIT, PER_UNIT, Term, read_terms
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.table import Table
from invevolve.wording import listed, shown

TERM_ROLES = (
    *(term.name for term in fields(Terms)),
    "unit_cost",
    "holding_rate",
    "target_fill_rate",
)
_USUAL_MARKUP = 0.25
_FRIDAY = date(2024, 1, 5)


@dataclass(frozen=True, eq=False)
class _Changes:
    """The cells of a term that changes within some SKUs. `owners` has those SKUs."""

    placement: Placement
    ranks: Codes
    distinct: list[Term]
    owners: dict[str, int]


@dataclass(eq=False)
class ItemTerms:
    """Values by SKU and role. A later `add` wins over an earlier one.

    A bad value stops only its own SKU, as one of the `problems`. `dated` has the roles that only
    the rows of the sales give.
    """

    options: ReadOptions
    timeline: Timeline
    calendar: Calendar
    problems: dict[str, str]
    roles: set[str] = field(default_factory=set)
    dated: set[str] = field(default_factory=set)
    sold_in: Mapping[str, units.Unit] = field(default_factory=dict)
    _values: dict[str, dict[str, Term]] = field(default_factory=dict)
    _faults: dict[tuple[str, str], str] = field(default_factory=dict)
    _changes: dict[str, _Changes] = field(default_factory=dict)

    @property
    def derives_costs(self) -> bool:
        return self.options.holding_rate is not None or "holding_rate" in self.roles

    @property
    def dated_terms(self) -> tuple[str, ...]:
        derived = ("holding_cost", "lost_sale_cost") * bool(
            self.dated & {*PER_UNIT, "holding_rate"}
        )
        return tuple(sorted(self.dated | set(derived) - (self.roles - self.dated)))

    def add(
        self,
        table: Table,
        role: str,
        column: Column,
        placement: Placement,
        skus: Sequence[str],
        today: int | None = None,
    ) -> None:
        """If the cells are dated, the latest before period `today` holds."""
        codes, parsed = read_terms(table, role, column, self.calendar)
        distinct = sorted({term for term in parsed if isinstance(term, tuple)})
        rank: dict[Any, int] = {term: at for at, term in enumerate(distinct)}
        ranks = np.array([rank.get(term, -1) for term in parsed], dtype=np.int32)[codes]
        latest, changed = placement.backwards(today or 0).earliest(ranks.clip(0), ranks >= 0)
        bad = np.array([isinstance(term, str) for term in parsed])[codes]
        cells = np.flatnonzero(bad | (changed & (today is None)))[::-1]
        faulty = dict(zip(placement.owner[cells].tolist(), cells.tolist(), strict=True))
        self.roles.add(role)
        self.dated = self.dated - {role} if today is None else self.dated | {role}
        owners = dict(zip(skus, placement.owner_of_sku.tolist(), strict=True))
        for sku, owner in owners.items():
            if (at := faulty.get(owner)) is not None:
                differs = f"{{}} differs from the {role} in another row of the same {table.subject}"
                cause = str(parsed[codes[at]] if bad[at] else differs)
                cause = cause.replace("{}", shown(column.text(at)))
                self._faults[sku, role] = f"{column.place(at)}: {cause}"
            elif latest[owner] >= 0:
                self._values.setdefault(sku, {})[role] = distinct[latest[owner]]
                self._faults.pop((sku, role), None)
                if role in self._changes:
                    self._changes[role].owners.pop(sku, None)
        if today is not None and changed.any():
            varies = np.bincount(placement.owner, changed, placement.owners) > 0
            kept = varies[placement.owner] & (ranks >= 0)
            part = Placement(placement.owner[kept], placement.period[kept], placement.owner_of_sku)
            owners = {sku: owner for sku, owner in owners.items() if varies[owner]}
            self._changes[role] = _Changes(part, ranks[kept], distinct, owners)

    def pack_size(self, sku: str) -> int | None:
        size: int | None = self._values.get(sku, {}).get("pack_size", (None,))[0]
        return size

    def before(self, when: date) -> dict[str, Item]:
        """The SKUs whose terms were others on that morning, with those."""
        today = int(self.timeline.columns(np.array([when.toordinal()]))[0])
        earlier: dict[str, dict[str, Term]] = {}
        for role, changes in self._changes.items():
            every = np.ones(len(changes.ranks), dtype=bool)
            latest = changes.placement.backwards(today).earliest(changes.ranks, every)[0].tolist()
            for sku, owner in changes.owners.items():
                if (term := changes.distinct[latest[owner]]) != self._values[sku].get(role, term):
                    earlier.setdefault(sku, dict(self._values[sku]))[role] = term
        if not earlier:
            return {}
        then = {sku: self._in_units(sku, its, {}) for sku, its in (self._values | earlier).items()}
        changed, markup = (*earlier, *self._loss_leaders(then)), _markup(then)
        return {sku: Item.of(*self._settled(sku, then[sku], markup, {})) for sku in changed}

    def settle(
        self, table: Table, skus: Sequence[str]
    ) -> dict[str, tuple[dict[str, str], dict[str, Any]]]:
        """Attributes and `Terms` fields by SKU. `skus` are those that have sales."""
        if self.options.holding_rate is not None and "unit_cost" not in self.roles:
            raise InputError("--holding-rate needs a unit_cost column, in the sales or in --items")
        for (sku, role), cause in self._faults.items():
            if self.derives_costs if role in PER_UNIT else role not in LEVELS:
                self.problems.setdefault(sku, cause)
            else:
                table.warn(f"some values of {role} are no usable numbers, and were left out")
        every = {
            sku: self._in_units(sku, self._values.get(sku, {}), self.problems)
            for sku in dict.fromkeys([*skus, *self._values])
        }
        markup = _markup(every)
        if leaders := self._loss_leaders(every):
            table.warn(
                f"price is not above unit_cost, so a lost sale costs the usual margin, "
                f"{markup:.0%} of unit_cost: {listed(leaders)}"
            )
        if (
            "unit_cost" in self.roles
            and not self.derives_costs
            and "holding_cost" not in self.roles
        ):
            table.warn(
                "unit_cost sets no holding cost; give --holding-rate to derive costs from it"
            )
        return {sku: self._settled(sku, its, markup, self.problems) for sku, its in every.items()}

    def _loss_leaders(self, every: Mapping[str, Mapping[str, Any]]) -> list[str]:
        return [
            sku
            for sku, its in every.items()
            if (margin := _margin(its)) is not None and margin <= 0 and "lost_sale_cost" not in its
            if its.get("holding_rate", self.options.holding_rate) is not None
        ]

    def _in_units(
        self, sku: str, values: Mapping[str, Term], problems: dict[str, str]
    ) -> dict[str, Any]:
        terms: dict[str, Any] = {}
        for role, (value, unit) in values.items():
            try:
                terms |= (
                    {role: value} if unit is NO_UNIT else self._converted(sku, role, value, unit)
                )
            except (units.UnitError, InputError) as error:
                problems.setdefault(sku, f"{role}: {error}")
        return terms

    def _settled(
        self, sku: str, terms: dict[str, Any], markup: float, problems: dict[str, str]
    ) -> tuple[dict[str, str], dict[str, Any]]:
        terms, margin = dict(terms), _margin(terms)
        described = (*LEVELS, "unit_cost", "working_days", "target_fill_rate")
        attributes = {role: f"{terms.pop(role):.12g}" for role in described if role in terms}
        terms.pop("price", None)
        rate = terms.pop("holding_rate", self.options.holding_rate)
        if "unit_cost" in attributes and rate is not None:
            cost = float(attributes["unit_cost"])
            terms.setdefault("holding_cost", cost * rate * self.calendar.days / 365)
            if margin is not None:
                # A price at or under cost is a loss leader, which is worth stocking like the rest.
                terms.setdefault(
                    "lost_sale_cost", margin if margin > 0 else round(cost * markup, 9)
                )
        elif rate is not None and "holding_cost" not in terms and self.options.holding_cost is None:
            cause = "its unit_cost is empty or 0, so the holding rate gives no cost"
            problems.setdefault(sku, cause)
        return attributes, dict(sorted(terms.items()))

    def _converted(self, sku: str, role: str, value: float, unit: units.Unit) -> dict[str, Any]:
        if role == "lead_time":  # in working days
            return {
                role: (after_working_days(_FRIDAY, value) - _FRIDAY).days,
                "working_days": value,
            }
        sold_in = self.sold_in.get(sku) or (unit if unit.is_amount else None)
        size = units.factor(unit, sold_in, self.pack_size(sku)) if value else 1
        return {
            role: check_term(role, round(value / size if role in PER_UNIT else value * size, 9))
        }


def _margin(terms: Mapping[str, Any]) -> float | None:
    is_priced = "price" in terms and "unit_cost" in terms
    return round(terms["price"] - terms["unit_cost"], 9) if is_priced else None


def _markup(every: Mapping[str, Mapping[str, Any]]) -> float:
    """The median margin over cost, of the SKUs that have one."""
    margins = ((_margin(its) or 0, its.get("unit_cost")) for its in every.values())
    return median([gain / cost for gain, cost in margins if gain > 0 and cost] or [_USUAL_MARKUP])
