"""A request for a plan, checked and put to a desk of its own, which no order ever uses."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import Supplier, updated
from invevolve.options import TERMS, HorizonOptions
from invevolve.orders.plan import DEFAULT_DAYS
from invevolve.tables.readers.suppliers import spelled_alike
from invevolve.wording import counted, listed
from invevolve_services.limits import MAX_PLAN_ROWS
from invevolve_services.scheduler import orders
from invevolve_services.scheduler.guarded_runner import GuardedRunner
from invevolve_services.scheduler.merging import merge, on_calendar_of
from invevolve_services.scheduler.snapshot import Desks, Snapshot
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history, require
from invevolve_services.wire.codec import decode
from invevolve_services.wire.plans import plan_message
from invevolve_services.wire.settings import settings_in

_NO_SANDBOX = "the sandbox did not always answer, so some of these orders are the reference's"


def answer(snapshot: Snapshot, request: pb.GetPlanRequest, runner: GuardedRunner) -> pb.Plan:
    history, terms = snapshot.history, settings_in(request.settings)
    asked = HorizonOptions(periods=request.periods or None)
    periods = asked.periods or history.calendar.periods(DEFAULT_DAYS)
    count = len(request.stock) + len(request.uncounted)
    too_many = f"{count:,} SKUs × {periods} is over the limit of {MAX_PLAN_ROWS:,} rows"
    require(count * periods <= MAX_PLAN_ROWS, "periods", too_many)
    for name in (*terms, *request.reset):
        require(name in TERMS, f"{name:.60}", "is no cost or supply term, so it takes an epoch")
    settings = snapshot.cohort.settings.updated(terms, request.reset)
    stock = orders.read_stock(request, {}, MAX_PLAN_ROWS)
    today, leading = orders.ready(snapshot, request.date)
    if given := _suppliers_in(request):
        history = spelled_alike(replace(history, suppliers=updated(history.suppliers, given)))
    if request.HasField("plans"):
        history = _with_plans(history, request, leading.result.known_ahead)
    cohort = replace(snapshot.cohort, settings=settings)
    desks = Desks(cohort, history, snapshot.epochs, runner)
    what_if = replace(snapshot, cohort=cohort, history=history, desks=desks)
    skus = list(dict.fromkeys([*stock, *request.uncounted]))
    plan = desks.on(today).plan(stock, periods, skus, what_if.source, what_if.overrides)
    message = plan_message(plan, leading.epoch_id)
    message.warnings.extend([*_idle(what_if, request, stock), *[_NO_SANDBOX] * runner.has_failed])
    return message


def _suppliers_in(request: pb.GetPlanRequest) -> dict[str, Supplier]:
    return {
        entry.key: decode(entry.value, Supplier, f"suppliers[{entry.key!r:.60}]")
        for entry in request.suppliers
    }


def _with_plans(
    history: SalesHistory, request: pb.GetPlanRequest, planned: Collection[str]
) -> SalesHistory:
    table = decode(request.plans, SalesHistory, "plans")
    check_history(table, "plans")
    unknown = [sku for sku in table.skus if sku not in history.row_of]
    require(not unknown, "plans", f"the cohort has no sales of {listed(unknown, 5)}")
    table = on_calendar_of(history, table)
    first = max(history.periods - history.period_of(table.start), 0)
    ahead = {n: v[:, first:] for n, v in table.features.items() if n in planned}
    ahead = {name: values for name, values in ahead.items() if values.size}
    wanted = f"has nothing from {history.date_of(history.periods)} on for a planned feature"
    require(ahead, "plans", f"{wanted}; the cohort has {listed(list(planned)) or 'none'}")
    filled = {name: cells[:, first:] for name, cells in table.filled.items()}
    unsold = table.skus, table.date_of(first), table.demand[:, :0], table.recorded[:, :0]
    laid = merge(history, SalesHistory(*unsold, ahead, period=table.period, filled=filled)).history
    return replace(history, features={**history.features, **{n: laid.features[n] for n in ahead}})


def _idle(snapshot: Snapshot, request: pb.GetPlanRequest, skus: Collection[str]) -> Iterator[str]:
    """What was asked and changes nothing, which would otherwise look like a finding."""
    history, asked = snapshot.history, [*settings_in(request.settings), *request.reset]
    assert snapshot.leading is not None
    if "lost_sale_cost" in asked and snapshot.leading.result.target_fill_rate:
        yield "the lost_sale_cost does not hold, since the epoch was given a target fill rate"
    for term in asked:
        if own := [sku for sku in skus if term in history.terms_of(sku)]:
            yield f"the {term} does not hold for {counted(len(own), 'SKU')}, which {_own(own)}"
    sent = spelled_alike(replace(history, suppliers=_suppliers_in(request)))
    for name, supplier in sent.suppliers.items():
        if not (its := [sku for sku in skus if history.item(sku).supplier == name]):
            yield f"none of these SKUs is bought from {name!r:.60}"
        for term in supplier.terms:
            if own := [sku for sku in its if term in history.item(sku).terms]:
                yield f"the {term} of {name!r:.60} does not hold for SKUs which {_own(own)}"


def _own(skus: list[str]) -> str:
    return f"the tables give their own: {listed(skus, 5)}"
