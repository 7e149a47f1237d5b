"""The 15 domains. Their sizes, drivers and events are plausible inventions, fitted to no data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Family = Literal["negative_binomial", "zero_inflated", "mixture", "continuous"]
Split = Literal["train", "validation", "test"]

EVENT_NOTES = {
    "storm": "A severe storm warning has been issued for the whole region",
    "heatwave": "Forecasters expect an unusually long spell of extreme heat",
    "strike": "Transport workers have walked out and no end date is agreed",
    "recall": "A competing brand has recalled its product from the market",
    "rumour": "Reports that question the product's safety are spreading online",
    "viral": "A widely shared video has drawn attention to the product",
    "outage": "A major customer's site is down after an equipment failure",
    "outbreak": "Health authorities report a fast-growing wave of infections",
    "subsidy": "The government has announced a short-lived purchase subsidy",
}


@dataclass(frozen=True)
class Domain:
    """`splits` has an entry per data set, and `families` is dealt round to them.

    `level` is the range of typical daily demand and `noise` its variation beyond counting noise.
    `weekend`, `drivers` and `events` are effects on log demand; a driver's is per standard
    deviation, or at full intensity for a plan that is mostly 0.
    """

    name: str
    splits: tuple[Split, ...]
    families: tuple[Family, ...]
    level: tuple[float, float]
    noise: float
    weekend: float
    drivers: Mapping[str, float]
    events: Mapping[str, float]

    @property
    def is_unseen(self) -> bool:
        """Whether training and validation hold nothing from this domain."""
        return set(self.splits) == {"test"}


_UNSEEN: tuple[Split, ...] = ("test", "test")
_TESTED: tuple[Split, ...] = ("train", "train", "train", "test")
_BOTH: tuple[Split, ...] = ("train", "train", "validation", "test")
_SMALL: tuple[Split, ...] = ("train", "train", "validation")
_LARGE: tuple[Split, ...] = ("train", "train", "train", "validation")
_COUNTS: tuple[Family, ...] = ("negative_binomial", "mixture", "negative_binomial")
_SPARSE: tuple[Family, ...] = ("zero_inflated",)
_BURSTY: tuple[Family, ...] = ("mixture", "zero_inflated", "negative_binomial")
_SMOOTH: tuple[Family, ...] = ("continuous",)

# fmt: off
DOMAINS = (
    Domain("cloud_compute", _UNSEEN, _SMOOTH, (250, 600), 0.10, -0.20,
           {"traffic_index": 0.08, "booked_orders": 0.05, "festival": 0.3, "macro_index": 0.03},
           {"outage": -0.4, "viral": 0.5}),
    Domain("power_grid", _UNSEEN, _SMOOTH, (650, 900), 0.04, -0.09,
           {"temperature": 0.06, "humidity": 0.015, "is_holiday": -0.12, "macro_index": 0.02},
           {"heatwave": 0.2, "outage": -0.2, "storm": -0.12}),
    Domain("construction_material", _UNSEEN, _COUNTS, (30, 100), 0.20, -0.50,
           {"precipitation": -0.12, "booked_orders": 0.14, "cost_index": -0.08, "is_holiday": -0.8},
           {"storm": -0.8, "strike": -0.6, "subsidy": 0.4}),
    Domain("leafy_greens", _UNSEEN, _COUNTS, (35, 90), 0.16, 0.25,
           {"promotion": 0.5, "temperature": 0.07, "precipitation": -0.05, "festival": 0.3},
           {"rumour": -0.8, "storm": 0.5}),
    Domain("t_shirt", _UNSEEN, _COUNTS, (15, 60), 0.20, 0.30,
           {"temperature": 0.25, "promotion": 0.7, "festival": 0.6, "uv_index": 0.06},
           {"viral": 0.9, "heatwave": 0.4}),
    Domain("ev_battery", _TESTED, _COUNTS, (45, 160), 0.14, -0.20,
           {"booked_orders": 0.14, "cost_index": -0.07, "maintenance_plan": -0.5,
            "macro_index": 0.06},
           {"subsidy": 0.5, "strike": -0.6, "recall": 0.3}),
    Domain("medical_supply", _BOTH, _COUNTS, (30, 100), 0.15, -0.18,
           {"flu_index": 0.16, "admissions": 0.1, "is_holiday": -0.3, "booked_orders": 0.06},
           {"outbreak": 0.9, "recall": 0.4}),
    Domain("restaurant_ingredient", _TESTED, _COUNTS, (22, 75), 0.16, 0.35,
           {"is_holiday": 0.4, "promotion": 0.4, "precipitation": -0.07, "booked_orders": 0.1},
           {"rumour": -0.8, "viral": 0.6, "storm": -0.6}),
    Domain("cosmetics", _BOTH, _COUNTS, (12, 60), 0.22, 0.15,
           {"promotion": 0.8, "festival": 1.0, "uv_index": 0.1, "traffic_index": 0.1},
           {"viral": 1.0, "rumour": -0.6}),
    Domain("spare_parts", _TESTED, _SPARSE, (0.7, 2.4), 0.4, -0.40,
           {"utilisation": 0.2, "maintenance_plan": 1.0, "temperature": 0.06, "macro_index": 0.08},
           {"outage": 1.1, "strike": -0.6}),
    Domain("soft_drinks", _LARGE, _COUNTS, (90, 320), 0.14, 0.22,
           {"temperature": 0.2, "promotion": 0.6, "is_holiday": 0.3, "precipitation": -0.05},
           {"heatwave": 0.5, "storm": 0.4, "recall": 0.3}),
    Domain("electronics", _LARGE, _BURSTY, (5, 30), 0.25, 0.20,
           {"promotion": 0.8, "festival": 1.0, "macro_index": 0.08, "traffic_index": 0.1},
           {"subsidy": 0.6, "viral": 0.7, "strike": -0.4}),
    Domain("umbrellas", _SMALL, ("zero_inflated", "mixture"), (4, 20), 0.35, 0.10,
           {"precipitation": 0.35, "humidity": 0.12, "promotion": 0.4, "uv_index": 0.05},
           {"storm": 1.1, "heatwave": -0.4}),
    Domain("bakery", _SMALL, _COUNTS, (50, 160), 0.10, 0.28,
           {"is_holiday": 0.4, "promotion": 0.35, "festival": 0.3, "temperature": -0.04},
           {"storm": 0.4, "rumour": -0.5}),
    Domain("fuel", _SMALL, _SMOOTH, (200, 600), 0.09, -0.12,
           {"cost_index": -0.06, "traffic_index": 0.07, "is_holiday": 0.2, "temperature": -0.05},
           {"strike": 0.4, "storm": -0.35}),
)
# fmt: on
