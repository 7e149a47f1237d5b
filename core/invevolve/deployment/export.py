"""Writes a fitted policy as one file that gives the same orders with no InvEvolve at all."""

import ast
import math
import re
from datetime import date

from invevolve.cohort.terms import EVERY_DAY, Terms
from invevolve.forecasters import signals
from invevolve.forecasters.discounting import decay_of
from invevolve.forecasters.feature_model import SkuModel
from invevolve.policy.baselines import SIGNATURE
from invevolve.policy.parameters import TABLES, table_of
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of
from invevolve.policy.vocabulary import ENTRY, bound_names
from invevolve.replay import inputs
from invevolve.replay.evaluator import FittedPolicy

FORMAT = 1
_IMPORTS = {"math": "import math", "np": "import numpy as np", "stats": "from scipy import stats"}
# In the templates, @name stands for a name that is changed if the policy already uses it.
_MULTIPLIER = """
def @effect(past, plan, day, slope, centre, low, high):
    if not -len(past) <= day < len(plan):
        return 0.0
    value = past[day] if day < 0 else plan[day]
    return slope * (min(max(value, low), high) - centre)


def @multiplier(day, weekday, kwargs):
    \"\"\"How far demand differs from an ordinary day's; day 0 is today and -1 yesterday.\"\"\"
    total = 0.0
{effects}
    lift = math.exp(min(max(total, -{limit}), {limit}))
    return @WEEKDAY_MULTIPLIERS[(weekday + day) % 7] * lift
"""
_WEEKDAY_ONLY = """
def @multiplier(day, weekday, kwargs):
    \"\"\"How far demand differs from an ordinary day's; day 0 is today and -1 yesterday.\"\"\"
    return @WEEKDAY_MULTIPLIERS[(weekday + day) % 7]
"""
_FORECASTS = """
def @forecasts(demand_history, days_ahead, weekday, kwargs):
    \"\"\"Moving averages of demand, net of the multipliers, and the size of their errors.\"\"\"
    fast, fast_days, medium, medium_days, slow, slow_days = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    errors, volume = 0.0, 0.0
    for day in range(-len(demand_history), 0):
        sold, lift = demand_history[day], @multiplier(day, weekday, kwargs)
        expected = medium / max(medium_days, {floor}) * lift
        if expected > 0:
            errors = {errors} * errors + (sold - expected) * (sold - expected)
            volume = {errors} * volume + (sold / 2 + expected / 2)
        fast, fast_days = {fast} * fast + sold, {fast} * fast_days + lift
        medium, medium_days = {medium} * medium + sold, {medium} * medium_days + lift
        slow, slow_days = {slow} * slow + sold, {slow} * slow_days + lift
    multipliers = [@multiplier(day, weekday, kwargs) for day in range(days_ahead)]
    level = medium / max(medium_days, {floor})
    return {{
        "level_fast": fast / max(fast_days, {floor}),
        "level_medium": level,
        "level_slow": slow / max(slow_days, {floor}),
        "dispersion": errors / max(volume, {floor}),
        "multipliers": multipliers,
        "forecast": [level * lift for lift in multipliers],
    }}
"""
_MOMENTS = """
def @moments(demand_history):
    days = max(len(demand_history), 1)
    mean = sum(demand_history) / days
    variance = sum(sold * sold for sold in demand_history) / days - mean * mean
    return {"demand_mean": mean, "demand_sd": math.sqrt(max(variance, 0))}
"""


def export(
    fitted: FittedPolicy, terms: Terms, model: SkuModel, sku: str, first_date: date, note: str
) -> str:
    """The file's text. `sku` and `note` appear only as string literals."""
    policy = Policy.parse(fitted.source)
    reads = {name for name in inputs.STATISTICS if policy.reads(name)} - set(fitted.values)
    moments, forecasts = reads & {"demand_mean", "demand_sd"}, reads - {"demand_mean", "demand_sd"}
    taken = bound_names(policy.tree) | {
        n.id for n in ast.walk(policy.tree) if isinstance(n, ast.Name)
    }

    def unused(name: str) -> str:
        return unused(name + "_") if name in taken else name

    def named(template: str) -> str:
        return re.sub(r"@(\w+)", lambda match: unused(match[1]), template).strip()

    whole = {p.name for p in policy.parameters if p.whole}
    numbers = {name: getattr(terms, name) for name in inputs.TERMS if policy.reads(name)}
    numbers |= {n: int(v) if n in whole else v for n, v in fitted.values.items()}
    header = [f"{unused('SKU')} = {sku!r}", f"{unused('STATUS')} = {note!r}"]
    header += [
        f"{unused('NUMBERS')} = {{",
        *(f"    {n!r}: {v!r}," for n, v in numbers.items()),
        "}",
    ]
    sections = []
    if forecasts:
        header.append(named(f"@WEEKDAY_MULTIPLIERS = {model.weekday!r}  # Monday first"))
        sections += [named(_multiplier(model)), named(_forecasts())]
    if moments:
        sections.append(named(_MOMENTS))
    sections.append(named(_entry(policy, terms, first_date, bool(forecasts), bool(moments))))
    body = _rule(policy, unused("rule"))
    used = taken | {"math"}
    imports = [line for name, line in _IMPORTS.items() if name in used]
    top = [
        _docstring(policy),
        f"# InvEvolve policy, format {FORMAT}.",
        "\n".join(imports),
        "\n".join(header),
    ]
    if "__future__" in policy.source:
        top.insert(1, "from __future__ import annotations")
    return "\n\n\n".join(["\n\n".join(top), body, *sections]) + "\n"


def _docstring(policy: Policy) -> str:
    text = policy.description or policy.name
    plain = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    return '"""' + plain.replace("\\", "\\\\").replace('"', '\\"') + '\n"""'


def _rule(policy: Policy, name: str) -> str:
    """The policy's own text, comments and all, without its ranges and under another name."""
    tree, lines = policy.tree, re.split(r"\r\n|\r|\n", policy.source)
    entry = entry_of(tree)
    lines[entry.lineno - 1] = lines[entry.lineno - 1].replace(ENTRY, name, 1)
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


def _multiplier(model: SkuModel) -> str:
    effects = [
        f'    past, plan = kwargs.get("past_{name}", []), kwargs.get("plan_{name}", [])\n'
        f"    total += @effect(past, plan, day, slope={slope!r}, centre={centre!r}, "
        f"low={low!r}, high={high!r})"
        for name, (slope, centre, low, high) in model.effects.items()
    ]
    if not effects:
        return _WEEKDAY_ONLY
    return _MULTIPLIER.format(effects="\n".join(effects), limit=signals.MAX_LOG_EFFECT)


def _forecasts() -> str:
    decays = {n.removeprefix("level_"): decay_of(days) for n, days in signals.HALF_LIVES.items()}
    errors = decay_of(signals.DISPERSION_HALF_LIFE)
    return _FORECASTS.format(floor=signals.FLOOR, errors=errors, **decays)


def _entry(policy: Policy, terms: Terms, first_date: date, forecasts: bool, moments: bool) -> str:
    lines = [f'"""Units to order today, for a lead time of {terms.lead_time} days."""']
    restricted = terms.order_days != EVERY_DAY
    given = ["**kwargs", "**@NUMBERS"]
    if forecasts or restricted or policy.reads("day_of_week"):
        lines += [
            f"# Without day_of_week (Monday is 0), history is taken to start on {first_date}.",
            f"weekday = ({first_date.weekday()} + len(demand_history)) % 7",
            'weekday = int(kwargs.get("day_of_week", weekday))',
        ]
        given.insert(1, '"day_of_week": weekday')
    if restricted:
        cover = tuple(terms.days_to_next_order(d) * (d in terms.order_days) for d in EVERY_DAY)
        lines += [
            f"cover_days = {cover!r}[weekday]",
            "if cover_days == 0:",
            "    return 0  # not an order day",
        ]
    cover_days = "cover_days" if restricted else "1"
    if policy.reads("cover_days"):
        given.insert(1, f'"cover_days": {cover_days}')
    if moments:
        given.insert(1, "**@moments(demand_history)")
    if forecasts:
        lines.append(
            f"outlook = @forecasts(demand_history, lead_time + {cover_days}, weekday, kwargs)"
        )
        given.insert(1, "**outlook")
    lines.append(f"inputs = {{{', '.join(given)}}}")
    if entry_of(policy.tree).args.kwarg is None:
        lines.append(f"inputs = {{n: inputs[n] for n in {policy.named_inputs!r} if n in inputs}}")
    lines.append(
        "wanted = @rule(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **inputs)"
    )
    return "\n    ".join([SIGNATURE, *lines, *_rounding(terms)])


def _rounding(terms: Terms) -> list[str]:
    pack, smallest = terms.pack_size, terms.smallest_order
    order = (
        "math.floor(wanted + 0.5)" if pack == 1 else f"math.floor(wanted / {pack} + 0.5) * {pack}"
    )
    if smallest > pack:
        order = f"max({order}, {smallest})"
    if math.isfinite(terms.largest_order):
        order = f"min({order}, {terms.largest_order})"
    return [f"if wanted < {smallest / 2}:", "    return 0", f"return {order}"]
