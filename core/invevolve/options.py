"""Every option of a cohort, declared once.

The command line, the Python API, the scheduler's settings and the Kubernetes resource derive from
this list. It imports nothing heavy, so that `invevolve --help` stays quick.
"""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["whole", "number", "share", "text", "flag", "names", "weekdays", "margin"]
Group = Literal["terms", "inputs", "search", "schedule"]


@dataclass(frozen=True)
class Option:
    """A `share` may be written 0.02 or 2%. A `margin` is a share or an estimator's name."""

    name: str
    kind: Kind
    help: str
    default: Any = None
    metavar: str | None = None
    choices: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _choice(name: str, help: str, *choices: str) -> Option:
    return Option(name, "text", help, choices[0], choices=choices)


GROUPS: dict[Group, tuple[Option, ...]] = {
    "terms": (
        Option("lead_time", "whole", "periods from an order to its arrival", metavar="N"),
        Option("holding_cost", "number", "cost of one unit left after a period", metavar="H"),
        Option("lost_sale_cost", "number", "cost of one unit of demand unmet", metavar="P"),
        Option("pack_size", "whole", "orders are multiples of this", metavar="N"),
        Option("min_order", "whole", "smallest order that the supplier accepts", metavar="N"),
        Option("max_order", "whole", "largest order that the supplier accepts", metavar="N"),
        Option("order_days", "weekdays", "weekdays for orders, such as mon,thu", metavar="DAYS"),
        Option("order_cost", "number", "fixed cost of placing an order", metavar="K"),
        Option("shelf_life", "whole", "periods in which a unit can be sold", metavar="N"),
        Option("waste_cost", "number", "cost of one unit thrown away", metavar="W"),
    ),
    "inputs": (
        Option("known_ahead", "names", "planned features, such as promotions", (), "A,B"),
        Option("seed", "whole", "for the search's random choices", 0, "N"),
    ),
    "search": (
        Option("rounds", "whole", "candidates to try", 60, "J"),
        _choice("forecaster", "boosted adds a tree model to the search", "default", "boosted"),
        Option("holidays", "text", "public holidays, such as US or DE-BY", metavar="COUNTRY"),
        _choice("gate", "what a policy must pass", "cohort", "block-t", "hoeffding", "none"),
        Option(
            "reference",
            "text",
            "base-stock, capped-base-stock, constant-order, newsvendor, s-S, forecast, min-max or "
            "a policy file; without it, each SKU's best baseline",
            metavar="NAME|FILE",
        ),
        Option(
            "library",
            "text",
            "seed the search with other cohorts' certified policies: a folder, to which this one's "
            "is added; in the services, a cohort or a pattern such as shops.*",
            metavar="DIR|COHORTS",
        ),
        _choice("tuner", "optuna is the paper's protocol", "fast", "optuna"),
        Option("error_rate", "share", "the chance of a false certificate", 0.05, "DELTA"),
        Option(
            "shift_margin",
            "margin",
            "max, historical, conditional, ipm, or a share of cost such as 2%",
            "max",
            "XI",
        ),
        Option("min_improvement", "share", "saving that unseats an incumbent", 0.005, "EPS"),
        Option("min_fill_rate", "share", "a further condition of the gate", 0.0, "RATE"),
        Option(
            "target_fill_rate",
            "share",
            "finds the lost-sale cost that serves this share of demand",
            metavar="RATE",
        ),
        Option("infer_stock_outs", "flag", "guess them where the table marks none", False),
        Option("gain_bound", "number", "Hoeffding's bound on a period's gain", metavar="B"),
    ),
    "schedule": (
        Option("every", "whole", "periods between epochs; about a month's if not given", None, "N"),
        Option("drift", "share", "shift in demand that starts an epoch; 0: never", 0.25, "SHARE"),
        _choice("mode", "deploy at once, wait, or only compare", "auto", "approval", "shadow"),
        _choice("shadow_beside", "what orders in shadow mode", "reference", "incumbent"),
        Option("rollout", "share", "SKUs on which a new epoch starts; 0: all", 0.0, "SHARE"),
        Option("rollout_every", "whole", "periods per step; two weeks' if not given", None, "N"),
        Option("retention_days", "whole", "how long records are kept; 0: for ever", 0, "N"),
    ),
}
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def names(*groups: Group) -> list[str]:
    return [option.name for group in groups for option in GROUPS[group]]
