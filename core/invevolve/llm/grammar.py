"""A grammar whose every sentence is a valid policy, for models too small to write one freely.

It is finite, so a reply always ends, and it keeps to units: a quantity is only ever multiplied by
a plain factor. That narrows the search to target-and-gap rules, so a capable model is better off
without it.
"""

import json
import re

from invevolve.cohort import Cohort
from invevolve.policy.baselines import SIGNATURE

_MAX_FEATURES = 12
_RULE = re.compile(r"<(\w+)>")

SHAPE = f'''"""<title>"""

<table> = {{"safety": <range>, "weight": <range>, "limit": <range>}}


{SIGNATURE}
    periods = lead_time + kwargs["cover_days"]
    position = on_hand_inventory + sum(pipeline_inventory)
    expected = <expected>
    target = expected + kwargs["safety"] * <spread><adjustment>
    gap = <gap>
    return <order>
'''
_CHOICES = {
    "root": [SHAPE],
    "table": ["SHARED_PARAMS", "PARAMS"],
    "range": ["(0.<digit>, <whole>.<digit>)"],
    "digit": list("0123456789"),
    "whole": list("1234"),
    "factor": ['kwargs["weight"]', 'kwargs["limit"]', "0.<whole>", "0.5", "0.8", "1.<digit>"],
    "rate": [
        *(f'kwargs["{name}"]' for name in ("level_fast", "level_medium", "level_slow")),
        'kwargs["demand_mean"]',
        'kwargs["forecast"][lead_time]',
        "<recent>",
    ],
    "expected": [
        'sum(kwargs["forecast"])',
        "periods * <rate>",
        'sum(kwargs["multipliers"]) * <rate>',
        "<factor> * periods * <rate>",
        'max(sum(kwargs["forecast"]), periods * <rate>)',
        '(sum(kwargs["forecast"]) + periods * <rate>) / 2',
    ],
    "spread": [
        'math.sqrt(sum(sd * sd for sd in kwargs["spread"]))',
        'kwargs["spread"][lead_time]',
        'math.sqrt(kwargs["dispersion"] * expected)',
        'kwargs["demand_sd"] * math.sqrt(periods)',
        "math.sqrt(expected)",
        "<rate>",
    ],
    "adjustment": [
        "",
        " + <change>",
        " - <change>",
        "\n    if <condition>:\n        target <edit>",
    ],
    "change": ["<factor> * <rate>", "<factor> * (<rate> - <rate>)"],
    "edit": ["+= <change>", "-= <change>", "*= <factor>"],
    "gap": [
        "target - position",
        "<factor> * (target - position)",
        "target - on_hand_inventory - <factor> * sum(pipeline_inventory)",
        "<rate> + <factor> * (target - position - <rate>)",
    ],
    "order": [
        "max(0, gap)",
        'min(gap, kwargs["limit"] * <rate>)',
        'min(gap, <rate> + kwargs["limit"] * <spread>)',
        "gap if gap > <factor> * <rate> else 0",
    ],
}


def policy_grammar(cohort: Cohort) -> str:
    """The grammar in GBNF, with conditions on this cohort's planned features."""
    planned, calendar = cohort.known_ahead[:_MAX_FEATURES], cohort.calendar
    spans = (calendar.periods(days, least) for days, least in ((7, 2), (14, 4), (28, 8)))
    recent = [f"sum(demand_history[-{span}:]) / {span}" for span in spans]
    conditions = [
        *(['kwargs["plan_is_weekend"][lead_time]'] if calendar.cycle > 1 else []),
        "on_hand_inventory < <factor> * <rate>",
        "<rate> > <factor> * <rate>",
        *(f'kwargs["plan_{name}"][lead_time] > 0.<digit>' for name in planned),
    ]
    rules = {
        name: " | ".join(map(_sequence, choices))
        for name, choices in {**_CHOICES, "recent": recent, "condition": conditions}.items()
    }
    rules["title"] = "[A-Z] [a-z] [a-z ,-]{2,40} [a-z]"
    return "".join(f"{name} ::= {body}\n" for name, body in rules.items())


def _sequence(template: str) -> str:
    """Quote the text, and leave each `<rule>` as a reference.

    >>> print(_sequence("0.<digit>"))
    "0." digit
    """
    parts = enumerate(_RULE.split(template))
    words = [part if i % 2 else json.dumps(part, ensure_ascii=False) for i, part in parts if part]
    return " ".join(words) or '""'
