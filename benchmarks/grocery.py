"""The setting that the headline figures use."""

from typing import Any

from invevolve.cohort import Cohort
from invevolve.tables import complete_journey, read_sales

COSTS = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}
PLANS = ("is_in_mailer", "is_on_display")
OPTIONS = (
    *(f"--{name.replace('_', '-')}={value}" for name, value in COSTS.items()),
    f"--known-ahead={','.join(PLANS)}",
)
"""The same, for the command line."""


def grocery_cohort(plans: tuple[str, ...] = PLANS, **terms: Any) -> Cohort:
    return Cohort.build(read_sales(complete_journey.load()), COSTS | terms, plans)
