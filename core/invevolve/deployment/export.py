"""Writes a fitted policy as one file that gives the same orders with no InvEvolve at all."""

import ast
import math
import re
import textwrap
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.forecast import TERM, SkuModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import service_z
from invevolve.deployment.export_forecast import STOCK_OUT, SkuForecast, constant, copy_of
from invevolve.deployment.export_shop import SkuShop
from invevolve.deployment.export_terms import SkuTerms
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.forecasters.choices import describe
from invevolve.forecasters.signals import QUANTILES, SERVICE_QUANTILE
from invevolve.forecasters.term_inputs import GROUP, series_of
from invevolve.policy.baselines import SIGNATURE
from invevolve.policy.parameters import TABLES, table_of
from invevolve.policy.policy import Policy
from invevolve.policy.statistics import UPDATE, update_of
from invevolve.policy.validation import entry_of
from invevolve.policy.vocabulary import ENTRY, bound_names
from invevolve.replay import inputs
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.purchase_order import placeable
from invevolve.spellings import EVERY_DAY

FORMAT = 2
_RULES_KEPT = 64
_IMPORTS = {"math": "import math", "np": "import numpy as np", "stats": "from scipy import stats"}
# In these texts, @name stands for a name that is changed if the policy already uses it.
_MOMENTS = """
def @moments(demand_history):
    days = max(len(demand_history), 1)
    mean = sum(demand_history) / days
    variance = sum(sold * sold for sold in demand_history) / days - mean * mean
    return {"demand_mean": mean, "demand_sd": math.sqrt(max(variance, 0))}
"""


_STATISTICS = '''
def @follow_statistics(demand_history, lead_time, inputs, terms):
    """Run the rule's own statistics through all the sales, a period at a time."""
    state = {name: float(start) for name, start in STATISTICS.items()}
    lists = {name: values for name, values in inputs.items() if name[:5] == "past_"}
    for later in reversed(range(len(demand_history))):
        past = {name: values[: max(len(values) - later, 0)] for name, values in lists.items()}
        sales = demand_history[: len(demand_history) - later]
        changes = @next_statistics(sales, lead_time, **{**terms, **past, **state})
        state = {name: float(changes.get(name, value)) for name, value in state.items()}
    return state
'''


class Records:
    """What was known of each SKU at an epoch. A table is worked out once for all its files."""

    def __init__(self, result: EpochResult, history: SalesHistory) -> None:
        self.start, self._result, self._history = history.start, result, history
        self._tables: dict[str, Floats] = {}

    def of(self, sku: str, name: str) -> Floats:
        result, history = self._result, self._history
        if name == STOCK_OUT:
            return history.cut_short[history.row_of[sku]] * 1.0
        if name not in self._tables:
            groups = result.groups_in(history, history.skus) if GROUP in name else None
            self._tables[name] = series_of(name, history, result.known_ahead, groups)
        return self._tables[name][history.row_of[sku]]


def export(
    result: EpochResult,
    sku: SkuResult,
    fitted: FittedPolicy,
    note: str,
    records: Records | None = None,
) -> str:
    """The file's text. The SKU's name and `note` appear only as string literals.

    With `records`, the file has the plans and stock-outs that were known.
    """
    policy, terms = Policy.parse(fitted.source), sku.terms
    read = {name for name in inputs.FORECASTS if policy.reads(name)}
    read -= {*fitted.values, *policy.statistics}
    forecast = _forecast_of(result, sku, fitted, read, records)
    shop = SkuShop(policy, terms, result.suppliers.get(sku.supplier), sku.cycle)
    entry = _Entry(policy, fitted, shop, forecast, read)
    taken, unused, named = _names_in(policy), partial(_unused, policy), partial(_named, policy)
    whole = {p.name for p in policy.parameters if p.whole}
    numbers = {name: getattr(terms, name) for name in inputs.TERMS if policy.reads(name)}
    numbers |= {"service_z": _z(sku)} if "service_z" in numbers else {}
    numbers |= {n: int(v) if n in whole else v for n, v in fitted.values.items()}
    constants = [constant("NUMBERS", numbers), *entry.constants(sku, result), *shop.constants()]
    functions = [
        *(forecast.functions(read) if read else []),
        *([_MOMENTS] if entry.moments else []),
        *([_STATISTICS] if policy.statistics else []),
    ]
    functions += [*shop.functions(), copy_of(placeable), entry.text()]
    constants += forecast.constants() if read else []
    code = [_rule(policy), *(_named_function(policy, text) for text in functions)]
    top = [
        _docstring(policy, entry.usage(sku, result)),
        *(["from __future__ import annotations"] if "__future__" in policy.source else []),
        f"# InvEvolve policy, format {FORMAT}.",
        "\n".join(
            line for name, line in _IMPORTS.items() if name in taken or f"{name}." in "".join(code)
        ),
        f"{unused('SKU')} = {sku.sku!r}\n{unused('STATUS')} = {note!r}",
        named("\n".join(constants)),
    ]
    return "\n\n\n".join(["\n\n".join(filter(None, top)), *code]) + "\n"


# A cohort's files differ only in their constants, so the rest is worked out once for each rule.
@lru_cache(_RULES_KEPT)
def _names_in(policy: Policy) -> frozenset[str]:
    used = (node.id for node in ast.walk(policy.tree) if isinstance(node, ast.Name))
    return frozenset([*bound_names(policy.tree), *used])


def _unused(policy: Policy, name: str) -> str:
    return _unused(policy, name + "_") if name in _names_in(policy) else name


def _named(policy: Policy, template: str) -> str:
    return re.sub(r"@(\w+)", lambda match: _unused(policy, match[1]), template).strip()


_named_function = lru_cache(8 * _RULES_KEPT)(_named)
_filled = lru_cache(8 * _RULES_KEPT)(textwrap.fill)


def _forecast_of(
    result: EpochResult,
    sku: SkuResult,
    fitted: FittedPolicy,
    read: set[str],
    records: Records | None,
) -> SkuForecast:
    calendar, model = CALENDARS[result.period], sku.models.get(fitted.forecaster, SkuModel())
    shared, zs = result.shared_by(fitted.forecaster), QUANTILES | {SERVICE_QUANTILE: _z(sku)}
    scores = {key: float(shared.score_at(np.array(z))) for key, z in zs.items() if key in read}
    policy, lead_time = Policy.parse(fitted.source), sku.terms.lead_time
    long = (lead_time + calendar.long_cover) * policy.reads(inputs.LONG_MULTIPLIERS)
    lag = lead_time + result.longest_cover if result.longest_cover else sku.terms.horizon
    terms = tuple(term for term in policy.forecast_terms if TERM + term.name in model.effects)
    own, start = (
        SkuTerms(terms, result.known_ahead, lag),
        records.start if records else sku.first_date,
    )
    forecast = SkuForecast(calendar, start, model, shared, scores, own, long)
    names = [*forecast.series, STOCK_OUT]
    return (
        replace(forecast, record={n: records.of(sku.sku, n) for n in names})
        if records
        else forecast
    )


def _z(sku: SkuResult) -> float:
    """A spare unit is held for all of a supplier's cycle."""
    terms, periods = sku.terms, sku.cycle if sku.cycle > sku.terms.longest_cover else 1
    return float(service_z(periods * terms.holding_cost, terms.lost_sale_cost))


class _Entry:
    """The file's `get_order_quantity`, which gathers the rule's inputs and rounds its answer."""

    def __init__(
        self,
        policy: Policy,
        fitted: FittedPolicy,
        shop: SkuShop,
        forecast: SkuForecast,
        read: set[str],
    ) -> None:
        self._policy, self._fitted, self._shop, self._terms = policy, fitted, shop, shop.terms
        self._forecast, self._read = forecast, read
        self._restricted = shop.terms.order_days != EVERY_DAY
        self._needs_forecast = forecast.given and bool(read.intersection(inputs.OF_BLEND))
        self._dated = bool(read) or self._restricted or policy.reads("day_of_week")
        self.moments = any(policy.reads(n) and n not in fitted.values for n in inputs.MOMENTS)

    def constants(self, sku: SkuResult, result: EpochResult) -> list[str]:
        terms, calendar, start = self._terms, self._forecast.calendar, self._forecast.start
        largest = terms.largest_order if math.isfinite(terms.largest_order) else 10**15
        lines = [
            constant("PACK_SIZE", terms.pack_size),
            constant("SMALLEST_ORDER", terms.smallest_order),
        ]
        lines.append(constant("LARGEST_ORDER", largest))
        if self._restricted:
            lines += [
                "# From Monday; 0 where no order can be placed.",
                constant("COVER_DAYS", [c and max(c, sku.cycle) for c in terms.cover_periods]),
            ]
        if self._dated:
            lines.append(f"# {calendar.plural.capitalize()} count from {start}.")
            lines.append(constant("FIRST_SALES", calendar.column_of(start, sku.first_date)))
            if calendar.cycle > 1:
                lines.append(constant("START_WEEKDAY", start.weekday()))
                lines.append(constant("DEPLOYED_ON", calendar.column_of(start, result.as_of)))
        return lines

    def usage(self, sku: SkuResult, result: EpochResult) -> str:
        calendar, lead_time = self._forecast.calendar, self._terms.lead_time
        text = (
            f"Call {ENTRY} with the stock after today's arrivals, a list of what arrives in "
            f"each of the next {calendar.words(lead_time)}, the sales of every "
            f"{calendar.period} from {sku.first_date} until now, and the lead time, {lead_time}."
        )
        if sku.cycle:
            text += (
                f" It gives what the SKU wants of an order that lasts {calendar.words(sku.cycle)}."
                " Whether its supplier's order goes today is for `invevolve order` to say."
            )
        needed = [f"{name}: as the rule below reads it" for name in self._unsupplied(result)]
        if self._needs_forecast:
            needed.append(
                "forecast: expected demand from today on, by "
                f"{describe(self._forecast.shared)}; `invevolve order --json` gives it"
            )
        optional = self._forecast.inputs() if self._read else []
        optional = [*optional, *self._shop.keywords(calendar.plural)]
        if self._dated:
            optional.append(
                f"today: {calendar.plural} since {self._forecast.start}, if the sales start later"
            )
        parts = [_filled(text, 96)]
        for heading, lines in (
            ("It also needs these keywords:", needed),
            (
                "Give these keywords as well. Without them it goes by what it has on record, and\n"
                "beyond that takes a plan at its recent median and the shelf as stocked:",
                optional,
            ),
        ):
            listed = (_filled(f"- {line}", 96, subsequent_indent="  ") for line in lines)
            parts += ["\n".join([heading, *listed])] if lines else []
        return "\n\n".join(parts)

    def text(self) -> str:
        defaults, worked_out = self._shop.given()
        lines, given = ['"""Units to order today."""'], [*defaults, "**kwargs", *worked_out]
        if self._dated:
            lines.append('today = int(kwargs.get("today", @FIRST_SALES + len(demand_history)))')
        if self._dated and self._forecast.calendar.cycle > 1:
            lines += [
                'weekday = int(kwargs.get("day_of_week", (@START_WEEKDAY + today) % 7))',
                "if weekday != (@START_WEEKDAY + today) % 7:  # the sales given must start later",
                "    today = @DEPLOYED_ON + (weekday - @START_WEEKDAY - @DEPLOYED_ON) % 7",
            ]
            given += ['"day_of_week": weekday'] if self._policy.reads("day_of_week") else []
        if self._restricted:
            lines += ["if @COVER_DAYS[weekday] == 0:", "    return 0"]
        lines += self._shop.lines(self._restricted)
        cover_periods = "@COVER_DAYS[weekday]" if self._restricted else str(self._shop.cycle or 1)
        if self._needs_forecast:
            lines += [
                f'if len(kwargs.get("forecast", [])) < lead_time + {cover_periods}:',
                '    raise ValueError("the forecast is missing: give forecast=[...]")',
            ]
        given += [f'"cover_days": {cover_periods}'] if self._policy.reads("cover_days") else []
        given += ["**@moments(demand_history)"] if self.moments else []
        if self._read:
            lines.append(
                f"expected = @outlook(demand_history, today, lead_time + {cover_periods}, kwargs)"
            )
            given.append("**expected")
        if self._policy.statistics:
            read = (n for n in inputs.TERMS if self._policy.reads(n))
            terms = ", ".join(
                f'"{n}": @NUMBERS["{n}"]' for n in read if n not in self._fitted.values
            )
            known = "{**kwargs, **expected}" if self._read else "kwargs"
            lines += [
                f"terms = {{{terms}}}",
                f"own = @follow_statistics(demand_history, lead_time, {known}, terms)",
            ]
        given += ["**@NUMBERS", *(["**own"] if self._policy.statistics else [])]
        lines.append(f"inputs = {{{', '.join(given)}}}")
        if entry_of(self._policy.tree).args.kwarg is None:
            named = self._policy.named_inputs
            lines.append(f"inputs = {{n: inputs[n] for n in {named!r} if n in inputs}}")
        lines += [
            "wanted = @rule(on_hand_inventory, pipeline_inventory, demand_history, lead_time, "
            "**inputs)",
            "return int(@placeable(wanted, @PACK_SIZE, @SMALLEST_ORDER, @LARGEST_ORDER))",
        ]
        return "\n    ".join([SIGNATURE, *lines])

    def _unsupplied(self, result: EpochResult) -> list[str]:
        """The keys that the rule looks up, and that the file does not work out for it."""
        supplied = {*inputs.TERMS, *inputs.MOMENTS, *inputs.FORECASTS, *self._fitted.values}
        supplied |= {*self._policy.statistics, *inputs.AGES, *inputs.SUPPLY}
        supplied |= {"cover_days", *(["day_of_week"] if result.period == "day" else [])}
        return sorted(_keys_of(self._policy) - supplied)


@lru_cache(_RULES_KEPT)
def _keys_of(policy: Policy) -> frozenset[str]:
    readers = filter(None, (entry_of(policy.tree), update_of(policy.tree)))
    keywords = {reader.args.kwarg.arg for reader in readers if reader.args.kwarg}
    keys = set(policy.named_inputs)
    for node in ast.walk(policy.tree):
        match node:
            case ast.Subscript(ast.Name(id=name), ast.Constant(str(key))) if name in keywords:
                keys.add(key)
            case ast.Call(ast.Attribute(ast.Name(id=name), "get"), [ast.Constant(str(key)), *_]):
                keys |= {key} if name in keywords else set()
    return frozenset(keys)


@lru_cache(_RULES_KEPT)
def _docstring(policy: Policy, usage: str) -> str:
    text = f"{policy.description or policy.name}\n\n{usage}"
    plain = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    return '"""' + plain.replace("\\", "\\\\").replace('"', '\\"') + '\n"""'


@lru_cache(_RULES_KEPT)
def _rule(policy: Policy) -> str:
    """The policy's own text, comments and all, without its ranges and under another name."""
    tree, lines = policy.tree, re.split(r"\r\n|\r|\n", policy.source)
    entry = entry_of(tree)
    lines[entry.lineno - 1] = lines[entry.lineno - 1].replace(ENTRY, _unused(policy, "rule"), 1)
    if policy.statistics and (update := update_of(tree)):
        at = update.lineno - 1
        lines[at] = lines[at].replace(UPDATE, _unused(policy, "next_statistics"), 1)
    ranges_read = any(
        isinstance(node, ast.Name) and node.id in TABLES and isinstance(node.ctx, ast.Load)
        for node in ast.walk(tree)
    )
    for node in reversed(tree.body):
        dropped = isinstance(node, ast.Expr) or getattr(node, "module", "") == "__future__"
        last = node.end_lineno or node.lineno
        alone = sum(n.lineno <= last and node.lineno <= (n.end_lineno or 0) for n in tree.body) == 1
        if alone and (dropped or (table_of(node) and not ranges_read)):
            del lines[node.lineno - 1 : last]
    return "\n".join(lines).strip()
