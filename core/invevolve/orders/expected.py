"""The demand that a deployment's policies expect."""

from invevolve.arrays import Floats
from invevolve.deployment.deployment import Deployment
from invevolve.forecasters.signals import FORECAST_LEVEL, signals_of


def expected_demand(deployment: Deployment) -> Floats:
    """A row per SKU, from today for as many periods as any order looks at."""
    cohort = deployment.evaluator.cohort
    forecasts = signals_of(cohort).forecasts
    start = int(forecasts.offsets[0, -1])
    multipliers = forecasts.multipliers[:, start : start + cohort.horizon]
    return forecasts.daily[FORECAST_LEVEL][:, -1:] * multipliers
