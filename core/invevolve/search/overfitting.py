"""How much worse than on the days it was tuned on a policy should be expected to do."""

import ast

from invevolve.policy.parameters import table_of
from invevolve.policy.policy import Policy

# Roughly what one tuned number flatters a replay by, in order cycles' worth of cost.
_OPTIMISM = 0.7
# Demand also drifts away from the days tuned on. Many SKUs average that out for a scale-free rule,
# but only half of it for a level in units, which is each SKU's own forecast made with hindsight.
_DRIFT, _DRIFT_FROM_UNITS = 2.3, 5.0
# Between near-equals, the policy with fewer numbers is the one to hand to a planner.
_COST_PER_PARAMETER = 0.0005
_READABLE_STATEMENTS, _COST_PER_STATEMENT = 40, 0.0002
# Nobody fits these: they index, halve, square, name the calendar or keep a divisor from 0.
_PLAIN_NUMBERS = (0, 0.5, 1, 2, 7)
_TINY = 1e-4


def constants_in(policy: Policy) -> int:
    """The numbers in a policy's code that could have been chosen to fit the sales.

    >>> constants_in(Policy.parse("def get_order_quantity(a, b, c, d): return 0.8 * c[-1] + 3"))
    2
    """
    code = (node for top in policy.tree.body if not table_of(top) for node in ast.walk(top))
    values = (node.value for node in code if isinstance(node, ast.Constant))
    return sum(isinstance(v, int | float) and v > _TINY and v not in _PLAIN_NUMBERS for v in values)


def allowance_for(policy: Policy, skus: float, cycles: float, written_here: bool = False) -> float:
    """A share of cost, after tuning on `skus` equal SKUs for `cycles` lead times each.

    As in Akaike's criterion, it is the numbers fitted over the independent observations. A shared
    number is spread over all the SKUs, so each SKU bears only its part. Whoever has
    `written_here`, with the sales in view, has fitted the constants too, and pays for length.

    >>> from invevolve.policy.baselines import BASELINES
    >>> round(allowance_for(Policy.parse(BASELINES["newsvendor"]), skus=100, cycles=50), 3)
    0.015
    """
    numbers_per_sku = sum(1 / skus if parameter.shared else 1 for parameter in policy.parameters)
    clutter = _COST_PER_PARAMETER * len(policy.parameters)
    if written_here:
        constants = constants_in(policy)
        statements = sum(isinstance(node, ast.stmt) for node in ast.walk(policy.tree))
        numbers_per_sku += constants / skus
        clutter += _COST_PER_PARAMETER * constants
        clutter += _COST_PER_STATEMENT * max(statements - _READABLE_STATEMENTS, 0)
    drift = _DRIFT * numbers_per_sku / skus
    if any(parameter.scale for parameter in policy.parameters):
        drift += _DRIFT_FROM_UNITS * (1 + 1 / skus) / 2
    flattery = (_OPTIMISM * numbers_per_sku + drift) / max(cycles, 0.1)
    return flattery + clutter
