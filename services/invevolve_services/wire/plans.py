"""A request for a plan, and the plan as a message and back."""

import math
from collections.abc import Mapping
from datetime import date
from typing import cast

import numpy as np

from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import Supplier
from invevolve.options import Period
from invevolve.orders.line import OrderLine
from invevolve.orders.plan import FIGURES, Plan
from invevolve.shop.state import StockLine
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.codec import encode
from invevolve_services.wire.orders import stock_messages


def add_tables(
    request: pb.GetPlanRequest,
    stock: Mapping[str, StockLine],
    suppliers: Mapping[str, Supplier],
    plans: SalesHistory | None,
) -> None:
    request.stock.extend(stock_messages(stock))
    for name, supplier in suppliers.items():
        encode(supplier, request.suppliers.add(key=name).value)
    if plans is not None:
        encode(plans, request.plans)


def plan_message(plan: Plan, epoch_id: str) -> pb.Plan:
    summary = plan.summary()
    message = pb.Plan(
        epoch_id=epoch_id,
        period=plan.calendar.period,
        dates=map(str, plan.dates),
        **{name: summary[name] for name in ("spend", "totals", "warnings")},
    )
    for line in plan.lines:
        error = line.reason if line.order is None else ""
        message.skus.add(sku=line.sku, supplier=line.supplier, status=line.status, error=error)
    for name in FIGURES:
        getattr(message.figures, name).extend(plan.figures[name].ravel().tolist())
    return message


def plan_in(message: pb.Plan) -> Plan:
    dates, shape = list(map(date.fromisoformat, message.dates)), (-1, len(message.dates))
    figures = {name: np.array(getattr(message.figures, name)).reshape(shape) for name in FIGURES}
    firsts = [None if math.isnan(order) else int(order) for order in figures["order"][:, 0]]
    lines = [
        OrderLine(sku.sku, dates[0], order, sku.status, sku.error, supplier=sku.supplier)
        for sku, order in zip(message.skus, firsts, strict=True)
    ]
    calendar = CALENDARS[cast(Period, message.period)]
    return Plan(calendar, dates, lines, figures, list(message.warnings))
