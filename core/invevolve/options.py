"""Every option, declared once, with its spellings and its range.

The command line, the Python API, the RPCs, the HTTP API and the Kubernetes resource all parse with
these models, and describe themselves from them. Nothing heavier than pydantic is imported.
"""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from invevolve import spellings
from invevolve.errors import InputError
from invevolve.spellings import ASSIGNMENTS, Day, Kind, Names, Number, Share, Table, Weekdays

_POLICY = re.compile(r"\n|def\s+get_order_quantity")

MAX_LEAD_TIME = 365
MAX_QUANTITY = 10**12

Period = Literal["day", "week", "month"]
GateName = Literal["cohort", "block-t", "hoeffding", "none"]
ForecasterName = Literal["default", "boosted", "pretrained"]
Tuner = Literal["fast", "optuna"]
Estimator = Literal["max", "historical", "conditional", "ipm"]
REFERENCES = (
    *("base-stock", "capped-base-stock", "constant-order", "newsvendor", "s-S"),
    *("forecast", "min-max"),
)


class Options(BaseModel):
    """None and empty text stand for an option that is not given. Raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        given = {k: v for k, v in values.items() if is_given(v) or k not in type(self).model_fields}
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise InputError(_complaint(error.errors()[0])) from None

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """From those of the values that are its own."""
        return cls(**{name: values[name] for name in cls.model_fields if name in values})

    @classmethod
    def kind_of(cls, name: str) -> Kind | None:
        return next((k for k in cls.model_fields[name].metadata if isinstance(k, Kind)), None)

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in self.model_fields_set}


def is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, str) and not value)


def _option(meaning: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


def _quantity(meaning: str, least: int = 0, most: int = MAX_QUANTITY) -> Any:
    return _option(meaning, ge=least, le=most)


class TermOptions(Options):
    """Costs and terms. A column of the same name overrides each."""

    lead_time: Number[int | None] = _quantity("periods until an order arrives", 0, MAX_LEAD_TIME)
    holding_cost: Number[float | None] = _quantity("cost of one unit left after a period")
    lost_sale_cost: Number[float | None] = _quantity("cost of one unit of demand unmet")
    pack_size: Number[int | None] = _quantity("orders are multiples of this", 1)
    min_order: Number[int | None] = _quantity("smallest order that the supplier accepts")
    max_order: Number[int | None] = _quantity("largest order that the supplier accepts")
    order_days: Weekdays[tuple[int, ...] | None] = _option("weekdays for orders, such as mon,thu")
    order_cost: Number[float | None] = _quantity("fixed cost of placing an order")
    shelf_life: Number[int | None] = _quantity("periods in which a unit can be sold", 0, 3650)
    waste_cost: Number[float | None] = _quantity("cost of one unit thrown away")
    lifo_share: Share[float | None] = _quantity("share of demand that takes the freshest", 0, 1)
    min_stock: Number[int | None] = _quantity("units that should still be there at a delivery")
    max_stock: Number[int | None] = _quantity("most units on hand and on order together")

    @property
    def terms(self) -> dict[str, Any]:
        """Those that are given."""
        return {name: value for name, value in self.given.items() if name in TERMS}


TERMS = tuple(TermOptions.model_fields)


class InputOptions(Options):
    """Plans and seed."""

    known_ahead: Names = _option("planned features, such as promotions", ())
    seed: Number[int] = _option("for the search's random choices", 0, ge=0, lt=2**63)


def reference_name(value: object) -> str | None:
    """
    >>> reference_name("Min_Max"), reference_name("mine.py")
    ('min-max', None)
    """
    letters = "".join(filter(str.isalnum, str(value))).lower()
    return next((name for name in REFERENCES if letters == name.replace("-", "").lower()), None)


def is_policy_text(value: object) -> bool:
    return isinstance(value, str) and bool(_POLICY.search(value.strip()))


def _reference(value: Any) -> str:
    if found := value if is_policy_text(value) else reference_name(value):
        return found
    raise ValueError(f"must be one of {', '.join(REFERENCES)}, or a policy")


def _margin(value: Any) -> Any:
    with suppress(ValueError):
        if value in get_args(Estimator):
            return value
        if 0 <= (share := spellings.share(value)) <= 1:
            return share
    raise ValueError(f"must be {', '.join(get_args(Estimator))} or a share from 0 to 100%")


class SearchOptions(InputOptions):
    """Search and gate."""

    rounds: Number[int] = _option("candidates to try", 60, ge=0, le=10_000)
    forecaster: ForecasterName = _option(
        "boosted blends in a tree model, and pretrained Chronos-2 as well", "default"
    )
    holidays: str | None = _option("public holidays, such as US or DE-BY")
    gate: GateName = _option("what a policy must pass", "cohort")
    reference: Annotated[str | None, Kind("NAME|FILE", _reference)] = _option(
        f"{', '.join(REFERENCES)} or a policy; without it, each SKU's best baseline"
    )
    library: Annotated[str | None, Kind("DIR|COHORTS", str)] = _option(
        "seed the search with other cohorts' certified policies: a folder, to which this one's "
        "is added; in the services, a cohort or a pattern such as shops.*"
    )
    tuner: Tuner = _option("optuna is the paper's protocol", "fast")
    error_rate: Share[float] = _option("the chance of a false certificate", 0.05, gt=0, lt=0.5)
    shift_margin: Annotated[str | float, Kind("NAME|SHARE", _margin)] = _option(
        f"{', '.join(get_args(Estimator))}, or a share of cost such as 2%", "max"
    )
    min_improvement: Share[float] = _option("saving that unseats an incumbent", 0.005, ge=0, le=1)
    min_fill_rate: Share[float] = _option("a further condition of the gate", 0.0, ge=0, le=1)
    target_fill_rate: Share[float | None] = _option(
        "finds the lost-sale cost that serves this share of demand", ge=0, lt=1
    )
    infer_stock_outs: bool = _option("guess them where the table marks none", False)
    gain_bound: Number[float | None] = _option("Hoeffding's bound on a period's gain", gt=0)

    @field_validator("target_fill_rate")
    @classmethod
    def _is_worth_a_target(cls, share: float) -> float:
        if 0 < share < 0.5:
            raise ValueError("must be at least 50%")
        return share


class EpochOptions(SearchOptions, TermOptions):
    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        if self.target_fill_rate and self.lost_sale_cost is not None:
            raise ValueError("give a lost-sale cost or a target fill rate, not both")
        return self


class CadenceOptions(Options):
    """Cadence."""

    every: Number[int | None] = _option(
        "periods between epochs; about a month's if not given; 0: no later ones", ge=0, lt=2**31
    )


class ScheduleOptions(CadenceOptions):
    """Deployment."""

    drift: Share[float] = _option("shift in demand that starts an epoch; 0: never", 0.25, ge=0)
    mode: Literal["auto", "approval", "shadow"] = _option("deploy, wait, or only compare", "auto")
    shadow_beside: Literal["reference", "incumbent"] = _option("what orders in shadow", "reference")
    rollout: Share[float] = _option("SKUs on which a new epoch starts; 0: all", 0.0, ge=0, le=1)
    rollout_every: Number[int | None] = _quantity("periods a step; two weeks' if not given", 1, 91)
    retention_days: Number[int] = _option("days to keep records; 0: for ever", 0, ge=0, le=36_500)


class StockOptions(Options):
    """Reading tables. Needed only when a message asks."""

    mapping: Table = _option("how to read the tables, as written by inspect --save-mapping")
    sku_column: str | None = _option("the column that holds the sku")
    store_column: str | None = _option("the column that holds the store")
    column: Annotated[tuple[str, ...], ASSIGNMENTS] = _option(
        "the column of any role, such as stock.on_hand=Bestand or items.lead_time=WBZ", ()
    )
    ignore_columns: Names = _option(
        "columns to leave out, as Note or stock.Note; without store, stores add up", ()
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option("how to read 01/02/03")
    decimal: Literal[".", ","] | None = _option("the decimal mark")
    encoding: str | None = _option("text encoding, such as cp1251 or gbk")

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str) -> str:
        try:
            "".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError("must be a known text encoding") from None
        return encoding


class SalesOptions(StockOptions):
    """Reading the sales."""

    items: Table = _option("table with each SKU's costs, supply terms or cohort")
    in_stock: Table = _option("in-stock flags by SKU and date, long or wide")
    forecast: Table = _option("your own forecasts: sku, made_on, date, forecast")
    receipts: Table = _option("past purchase-order lines, which show how suppliers deliver")
    suppliers: Table = _option("each supplier's freight, minimum value, order days and closures")
    period: Period | None = _option("what one date stands for; days are added up to longer ones")
    holding_rate: Share[float | None] = _option(
        "yearly holding cost as a share of unit_cost, such as 25%", ge=0, le=5
    )
    date_column: str | None = _option("the column that holds the date")
    demand_column: str | None = _option("the column that holds the demand")
    item_columns: Names = _option("in a table with a column per SKU, those that are SKUs", ())
    feature_columns: Names = _option("in such a table, the columns that are features", ())
    year: Number[int | None] = _quantity(
        "that of the first period, if labels have none", 1900, 2199
    )
    time_zone: str | None = _option("the shop's, such as Europe/Berlin, for timestamps in another")
    sheet: str | None = _option("the sheet of a workbook that holds the sales")
    repeats: Literal["sum", "last", "once"] | None = _option(
        "rows of one SKU and day: add them up, keep the last, or count equal ones once"
    )
    sales_sign: Literal["positive", "negative"] | None = _option("negative for goods issues")
    last_day: Literal["whole", "partial"] | None = _option("partial leaves the last sales out")
    returns: Literal["net", "ignore"] = _option(
        "subtract negative quantities from the same day's sales, or not", "net"
    )

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError("must be a time zone, such as Europe/Berlin") from None


class ReadOptions(SalesOptions, TermOptions):
    """What the readers are told. A `holding_cost` serves the SKUs that have no unit cost."""


class SimulateOptions(ReadOptions, InputOptions):
    pass


class EvolveOptions(ReadOptions, EpochOptions):
    pass


class BacktestOptions(EvolveOptions, CadenceOptions):
    """Backtest."""

    start: Day[datetime.date] = Field(description="the first epoch, as YYYY-MM-DD")


class OrderOptions(ReadOptions):
    """Today."""

    date: Day[datetime.date | None] = _option(
        "today, as YYYY-MM-DD (default: the period after the last sales)"
    )


class HorizonOptions(Options):
    """The plan."""

    periods: Number[int | None] = _quantity("periods to plan; four weeks' if not given", 1, 366)


class PlanOptions(OrderOptions, HorizonOptions):
    pass


class CohortOptions(ScheduleOptions, EpochOptions):
    """What the services keep for a cohort."""


@lru_cache(maxsize=4096)
def check_term(name: str, value: float) -> Any:
    """A table's number as that term's type. What is no term has a cost's range."""
    term = name if name in TERMS else "order_cost"
    try:
        return getattr(TermOptions.among({term: value}), term)
    except InputError as error:
        raise InputError(name + str(error).removeprefix(term)) from None


def _complaint(fault: Any) -> str:
    """
    >>> SearchOptions(error_rate="60%")
    Traceback (most recent call last):
    invevolve.errors.InputError: error_rate must be less than 0.5, not 0.6
    """
    rule = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    rule = rule.replace("greater than or equal to", "at least")
    rule = rule.replace("less than or equal to", "at most")
    if not fault["loc"]:
        return rule
    name, kind = fault["loc"][0], fault["type"]
    if kind in ("extra_forbidden", "missing"):
        return f"{name} is missing" if kind == "missing" else f"there is no option {name!r:.80}"
    rule = _RULES.get(kind.partition("_")[0], rule)
    return f"{name} {rule}, not {fault['input']!r:.80}"


_RULES = {
    "int": "must be a whole number",
    "bool": "must be true or false",
    "tuple": "must be a list",
}
