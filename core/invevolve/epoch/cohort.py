"""Sales and options, as the cohort that an epoch runs on."""

from dataclasses import replace

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.epoch.buying import buying_for
from invevolve.forecasters.groups import with_groups
from invevolve.forecasters.supply import Suppliers
from invevolve.options import EpochOptions
from invevolve.tables.known_ahead import known_ahead_features, leaks


def build_cohort(history: SalesHistory, options: EpochOptions) -> Cohort:
    planned, terms = known_ahead_features(history, options.known_ahead), options.terms
    leaking = leaks(history, planned)
    planned = tuple(name for name in planned if name not in leaking)
    warnings = (*history.warnings, *leaking.values())
    if options.target_fill_rate:
        terms["lost_sale_cost"] = 0.0  # until the epoch has found it
    return Cohort.build(replace(history, warnings=warnings), terms, planned)


def in_its_shop(cohort: Cohort, suppliers: Suppliers) -> Cohort:
    """With what its SKUs have in common: their groups, deliveries and purchase orders."""
    cohort = with_groups(cohort)
    if supply := suppliers.forecast(cohort.skus, cohort.terms):
        cohort = replace(cohort, history=replace(cohort.history, receipts=None), supply=supply)
    return replace(cohort, buying=buying_for(cohort))
