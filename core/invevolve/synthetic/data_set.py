"""The 47 seed data sets: one SKU each, daily through 2024 and 2025."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from invevolve.arrays import Floats
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve.synthetic.covariates import DATES, DAYS, PLANNED, draw_covariates
from invevolve.synthetic.demand import Drift, Event, draw_demand, draw_events, mean_demand
from invevolve.synthetic.domains import DOMAINS, Domain, Family, Split

LEAD_TIME = 5
COST_RATIO = 10


@dataclass(frozen=True, eq=False)
class DataSet:
    """`name` is also the SKU. The fields from `family` on are the truth that a table hides."""

    name: str
    domain: str
    split: Split
    is_unseen_domain: bool
    terms: Terms
    demand: Floats
    features: Mapping[str, Floats]
    family: Family
    drifts: tuple[Drift, ...]
    events: tuple[Event, ...]
    expected: Floats

    @property
    def known_ahead(self) -> tuple[str, ...]:
        """The features that are plans, and so may be seen before their day."""
        return tuple(name for name in self.features if name in PLANNED)

    def frame(self) -> pd.DataFrame:
        """A sales table, as `read_sales` and the commands take it."""
        notes = {event.day: event.note for event in self.events}
        return pd.DataFrame(
            {
                "date": DATES.strftime("%Y-%m-%d"),
                "sku": self.name,
                "demand": self.demand if self.family == "continuous" else self.demand.astype(int),
                **self.features,
                "note": [notes.get(day, "") for day in range(DAYS)],
            }
        )


def data_sets(seed: int = 0) -> list[DataSet]:
    """Names, domains and splits are the same for every seed; all the numbers differ.

    >>> len(data_sets()), data_sets()[0].name
    (47, 'cloud_compute_1')
    """
    if seed < 0:
        raise InputError(f"the seed must not be negative ({seed})")
    return [
        _draw(np.random.default_rng([seed, place, variant]), domain, variant)
        for place, domain in enumerate(DOMAINS)
        for variant in range(len(domain.splits))
    ]


def _draw(rng: np.random.Generator, domain: Domain, variant: int) -> DataSet:
    family = domain.families[variant % len(domain.families)]
    possible: list[Drift] = ["baseline", "coefficient", "break", "covariate"]
    if family in ("mixture", "zero_inflated"):
        possible.append("mixture_weight")
    chosen = rng.choice(len(possible), rng.integers(2, len(possible)), replace=False)
    drifts = tuple(possible[at] for at in sorted(chosen))
    covariates = draw_covariates(rng, rng.uniform(0.5, 1) if "covariate" in drifts else 0)
    events = draw_events(rng, domain)
    impact = np.sum([event.impact() for event in events], axis=0)
    mean = mean_demand(rng, domain, covariates, drifts)
    demand = draw_demand(rng, family, mean, domain.noise, impact, drifts)
    # Some drivers stay hidden, and some of what is shown drives nothing.
    idle = [name for name in covariates if name not in domain.drivers]
    shown = {
        *rng.choice(list(domain.drivers), rng.integers(2, len(domain.drivers) + 1), replace=False),
        *rng.choice(idle, rng.integers(0, 3), replace=False),
    }
    holding_cost = round(float(np.exp(rng.uniform(np.log(0.1), np.log(5)))), 2)
    return DataSet(
        name=f"{domain.name}_{variant + 1}",
        domain=domain.name,
        split=domain.splits[variant],
        is_unseen_domain=domain.is_unseen,
        terms=Terms(LEAD_TIME, holding_cost, round(COST_RATIO * holding_cost, 1)),
        demand=demand,
        features={name: values for name, values in covariates.items() if name in shown},
        family=family,
        drifts=drifts,
        events=events,
        expected=mean * np.exp(impact),
    )
