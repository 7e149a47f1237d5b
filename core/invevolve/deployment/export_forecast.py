"""The part of an exported policy that works out its forecast, for one SKU."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import TERM, SharedModel, SkuModel
from invevolve.cohort.history import USUAL_DAYS
from invevolve.deployment.export_terms import YEAR_BEFORE, SkuTerms
from invevolve.forecasters import recurrences
from invevolve.forecasters.multipliers import MAX_LOG_EFFECT, season_scale
from invevolve.forecasters.smoothing import smoothing
from invevolve.forecasters.term_inputs import calendar_of
from invevolve.policy import syntax

STOCK_OUT = "stock_out"
# In these texts, @name stands for a name that is changed if the policy already uses it.
_FEATURE = '''
def @feature(past, plan, today, days, record):
    """A feature in each of `days`: as it is given, else as it was recorded, else as usual."""
    values = []
    step, usual, guessing = 0, record["values"][0], False
    for day in days:
        if step + 1 < len(record["from"]) and record["from"][step + 1] <= day:
            step += 1
        if -len(past) <= day - today < len(plan):
            values.append(past[day - today] if day < today else plan[day - today])
            guessing = False
        elif day < record["until"]:
            values.append(record["values"][step])
        else:
            if values and not guessing:
                recent = sorted(values[-@USUAL_PERIODS:])
                usual = (recent[len(recent) // 2] + recent[(len(recent) - 1) // 2]) / 2
            values.append(usual)
            guessing = True
    return values


def @effect(value, form):
    return form["slope"] * (min(max(value, form["low"]), form["high"]) - form["centre"])


def @lift_by(effects):
    return math.exp(min(max(effects, -@LOG_EFFECT_LIMIT), @LOG_EFFECT_LIMIT))
'''


@dataclass(frozen=True, eq=False)
class SkuForecast:
    """Periods count from `start`. `record` has what is known of the SKU's plans and stock-outs.

    `scores` has one for each quantile that the rule reads, and `long` is the length of its
    `long_multipliers`, or 0.
    """

    calendar: Calendar
    start: date
    model: SkuModel
    shared: SharedModel
    scores: Mapping[str, float] = field(default_factory=dict)
    own: SkuTerms = field(default_factory=SkuTerms)
    long: int = 0
    record: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def series(self) -> dict[str, bool]:
        """Those that the effects are worked out from, and whether each is known ahead."""
        return dict.fromkeys(self._plans, True) | self.own.series

    @property
    def given(self) -> bool:
        """Whether the caller must supply the forecast itself."""
        return any(self.shared.members.values())

    def inputs(self) -> list[str]:
        """A line on each keyword that the forecast reads."""
        period = self.calendar.period
        lines = [
            f"past_{name}, plan_{name}: its value in each {period} so far, and from today on"
            if is_planned
            else f"past_{name}: its value in each {period} so far"
            for name, is_planned in self.series.items()
        ]
        shut = f"past_{STOCK_OUT}: 1 where the shelf ran empty or the shop was shut, else 0"
        return [*lines, shut]

    def constants(self) -> list[str]:
        model, calendar = self.model, self.calendar
        lines = [constant("SMOOTHING", smoothing(calendar, self.shared))]
        lines += [constant(name, getattr(recurrences, name)) for name in ("NO_SALES", "NO_MISSES")]
        if self.scores:
            lines += ["# How many errors above the forecast each quantile has lain."]
            lines += [constant("SCORES", self.scores)]
        if calendar.cycle > 1:
            lines += ["# From Monday.", constant("WEEKDAY_MULTIPLIERS", model.weekday)]
        if self._season_start is not None:
            width, year, _ = season_scale(calendar)
            shape = {"start": self._season_start, "periods_per_slot": width, "slots_per_year": year}
            lines += [constant("SEASON", shape), constant("SEASON_MULTIPLIERS", model.season)]
        if events := self._events:
            lines += ["# Holidays, the periods around them, and closures."]
            lines += [constant("EVENT_PERIODS", list(events))]
            lines += [constant("EVENT_MULTIPLIERS", list(events.values()))]
        if model.effects:
            lines.append(constant("USUAL_PERIODS", calendar.periods(USUAL_DAYS)))
            lines.append(constant("LOG_EFFECT_LIMIT", MAX_LOG_EFFECT))
        for name, effect in model.effects.items():
            form = dict(zip(("slope", "centre", "low", "high"), effect, strict=True))
            title = f"TERM_EFFECT_OF_{name.removeprefix(TERM)}" if name.startswith(TERM) else ""
            lines.append(constant(title or f"EFFECT_OF_{name}", form))
        if self.own.terms:
            lines.append(constant("CALENDAR", self.own.calendar(calendar, self.start)))
        for name in self.series:
            usual = model.effects[name][1] if name in model.effects else 0.0
            values = self.record.get(name, np.array([usual]))
            changes = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
            record = {
                "from": changes.tolist(),
                "values": values[changes].tolist(),
                "until": len(values),
            }
            lines.append(constant(f"RECORD_OF_{name}", record))
        if self._stock_outs:
            lines.append(constant("RECORDED_STOCK_OUTS", self._stock_outs))
        return lines

    def functions(self, read: set[str]) -> list[str]:
        used = [recurrences.levels, recurrences.observe, recurrences.statistics]
        copies = map(copy_of, [*used, *[recurrences.quantile] * bool(self.scores)])
        shared = [text.replace("= levels(", "= @levels(") for text in copies]
        shared += [copy_of(calendar_of), YEAR_BEFORE] if self.own.terms else []
        return [*shared, *([_FEATURE] if self.model.effects else []), self._outlook(read)]

    def _outlook(self, read: set[str]) -> str:
        reach = f"max(periods_ahead, {self.long})" if self.long else "periods_ahead"
        lines = [
            "def @outlook(demand_history, today, periods_ahead, kwargs):",
            '"""Restate past sales by their multipliers, and forecast from their level."""',
            "first = today - len(demand_history)",
            f"days = range(min(first, 0), today + {reach})",
            *self._multipliers(),
            "state, misses = @NO_SALES, @NO_MISSES",
            f'stock_outs = kwargs.get("past_{STOCK_OUT}", [])',
            "for day in range(first, today):",
            f"    cut_short = {'int(day in @RECORDED_STOCK_OUTS)' if self._stock_outs else 0}",
            "    if today - day <= len(stock_outs):",
            "        cut_short = stock_outs[day - today]",
            "    sold, lift = demand_history[day - first], lifts[day - days[0]]",
            "    state, misses = @observe(state, misses, sold, lift, cut_short, @SMOOTHING)",
            "known = @statistics(state, misses, @SMOOTHING)",
            "coming = lifts[today - days[0] :]",
        ]
        found = {name: f'known["{name}"]' for name in read} | {
            "multipliers": "coming[:periods_ahead]",
            "long_multipliers": f"steady[today - days[0] :][:{self.long}]",
            "past_multipliers": "lifts[first - days[0] : today - days[0]]",
        }
        if self.given:
            found["forecast"] = 'kwargs["forecast"][:periods_ahead]'
            scale, lifts = 'known["noise"]', found["forecast"]
        else:
            found["forecast"] = '[known["level"] * lift for lift in coming[:periods_ahead]]'
            scale, lifts = 'known["noise"] * known["level"]', found["multipliers"]
        if self.scores:
            lines.append(f"total = sum({found['forecast']})")
            found |= {n: f'@quantile(total, known["noise"], @SCORES["{n}"])' for n in self.scores}
        if "spread" in read:
            lines.append(f"scale = math.sqrt({scale})")
            found["spread"] = f"[scale * math.sqrt(value) for value in {lifts}]"
        lines += ["return {", *(f'    "{name}": {found[name]},' for name in sorted(read)), "}"]
        return "\n    ".join(lines)

    def _multipliers(self) -> list[str]:
        if self.calendar.cycle > 1:
            lines = ["lifts = [@WEEKDAY_MULTIPLIERS[(@START_WEEKDAY + day) % 7] for day in days]"]
        else:
            lines = ["lifts = [1.0 for day in days]"]
        if self._season_start is not None:
            lines += [
                "for day in days:",
                '    slot = (day - @SEASON["start"]) / @SEASON["periods_per_slot"]',
                '    slot = int(slot % @SEASON["slots_per_year"] + 0.5) % len(@SEASON_MULTIPLIERS)',
                "    lifts[day - days[0]] *= @SEASON_MULTIPLIERS[slot]",
            ]
        if self._events:
            lines += [
                "for day, lift in zip(@EVENT_PERIODS, @EVENT_MULTIPLIERS):",
                "    if day <= days[-1]:",
                "        lifts[day - days[0]] *= lift",
            ]
        lines += ["steady = list(lifts)"] if self.long else []
        if self.model.effects:
            lines.append("effects = [0.0 for day in days]")
            for name in self.series:
                lines += [
                    f'past, plan = kwargs.get("past_{name}", []), kwargs.get("plan_{name}", [])',
                    f"all_{name} = @feature(past, plan, today, days, @RECORD_OF_{name})",
                ]
            for name in self._plans:
                lines += [
                    f"for at, value in enumerate(all_{name}):",
                    f"    effects[at] += @effect(value, @EFFECT_OF_{name})",
                ]
            lines += self.own.lines(self.model.described) if self.own.terms else []
            lines.append("for at, total in enumerate(effects):")
            lines += ["    steady[at] *= @lift_by(total)"] if self.long else []
            lines.append(
                f"    lifts[at] *= @lift_by(total{' + lagging[at]' * bool(self.own.terms)})"
            )
        return lines

    @property
    def _plans(self) -> list[str]:
        return [name for name in self.model.effects if not name.startswith(TERM)]

    @property
    def _season_start(self) -> int | None:
        if not (self.model.season and self.shared.season_start):
            return None
        return self.calendar.column_of(self.start, self.shared.season_start)

    @property
    def _events(self) -> dict[int, float]:
        events = {
            self.calendar.column_of(self.start, date.fromisoformat(when)): self.model.events[name]
            for when, name in self.shared.events.items()
        }
        return {period: lift for period, lift in events.items() if period >= 0 and lift != 1}

    @property
    def _stock_outs(self) -> Sequence[int]:
        return np.flatnonzero(self.record.get(STOCK_OUT, [])).tolist()


def constant(name: str, value: Any) -> str:
    """An assignment that fits the page."""
    if not isinstance(value, Mapping):
        return _wrapped(f"@{name} = {value!r}", "")
    rows = [_wrapped(f'"{key}": {item!r},', "    ") for key, item in value.items()]
    return "\n".join([f"@{name} = {{", *rows, "}"])


def _wrapped(line: str, indent: str) -> str:
    if len(line) < 90:
        return indent + line
    return textwrap.fill(
        line,
        99,
        initial_indent=indent,
        subsequent_indent=indent + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


@cache
def copy_of(function: Callable[..., Any]) -> str:
    """One of the project's own plain functions, without its annotations and examples."""
    text = inspect.getsource(function)
    (node,) = syntax.parse(text).body
    assert isinstance(node, ast.FunctionDef)
    summary = (ast.get_docstring(node) or "").partition("\n")[0]
    arguments = ", ".join(argument.arg for argument in node.args.args)
    body = text.splitlines(keepends=True)[node.body[0].end_lineno :]
    return f'def @{node.name}({arguments}):\n    """{summary}"""\n{"".join(body)}'
