"""How much worse than on the days it was tuned on a policy should be expected to do."""

from invevolve.policy.policy import Policy

# Roughly what one tuned number flatters a replay by, in order cycles' worth of cost.
_OPTIMISM = 0.7
# Demand also drifts away from the days tuned on. Many SKUs average that out for a scale-free rule,
# but only half of it for a level in units, which is each SKU's own forecast made with hindsight.
_DRIFT, _DRIFT_FROM_UNITS = 2.3, 5.0
# Between near-equals, the policy with fewer numbers is the one to hand to a planner.
_COST_PER_PARAMETER = 0.0005


def allowance_for(policy: Policy, skus: float, cycles: float) -> float:
    """A share of cost, after tuning on `skus` equal SKUs for `cycles` lead times each.

    As in Akaike's criterion, it is the numbers fitted over the independent observations. A shared
    number is spread over all the SKUs, so each SKU bears only its part.

    >>> from invevolve.policy.baselines import BASELINES
    >>> round(allowance_for(Policy.parse(BASELINES["newsvendor"]), skus=100, cycles=50), 3)
    0.015
    """
    numbers_per_sku = sum(1 / skus if parameter.shared else 1 for parameter in policy.parameters)
    drift = _DRIFT * numbers_per_sku / skus
    if any(parameter.scale for parameter in policy.parameters):
        drift += _DRIFT_FROM_UNITS * (1 + 1 / skus) / 2
    flattery = (_OPTIMISM * numbers_per_sku + drift) / max(cycles, 0.1)
    return flattery + _COST_PER_PARAMETER * len(policy.parameters)
