"""A Python client for the scheduler. Answers are the messages of scheduler.proto."""

import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Self, cast

from invevolve.errors import InputError
from invevolve_services.errors import NotFoundError, RefusedError, ServiceError
from invevolve_services.limits import MAX_ORDER_LINES
from invevolve_services.rpc.access import Credentials
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.v1.scheduler_pb2_grpc import SchedulerServiceStub
from invevolve_services.wire.frames import frames, payloads

if TYPE_CHECKING:
    from invevolve.cohort.history import SalesHistory
    from invevolve.cohort.supplier import Supplier
    from invevolve.options import Period
    from invevolve.shop.state import StockLine

__all__ = ["Client", "Credentials", "NotFoundError", "RefusedError", "ServiceError"]

_DEADLINE = 600.0
_BULKY_BYTES = 16_000
_POLL_SECONDS = 0.5
# A message holds 16 MiB.
_MOST_BYTES = 8_000_000


class Client:
    """Threads may share it. Calls are retried for `patience` seconds, and take effect once.

    Bad input raises `InputError`, and a scheduler that cannot be reached `ServiceError`.
    """

    def __init__(
        self,
        server: str = "127.0.0.1:50051",
        credentials: Credentials | None = None,
        patience: float = 30.0,
    ) -> None:
        self._scheduler = Replicas(server, SchedulerServiceStub, credentials, patience, prompt=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._scheduler.close()

    def submit(
        self,
        cohort: str,
        sales: "SalesHistory | None" = None,
        *,
        start_epoch: bool = True,
        request_id: str | None = None,
        force: bool = False,
        reason: str = "",
        reset: Sequence[str] = (),
        mapping: str = "",
        **settings: Any,
    ) -> pb.SubmitResponse:
        """`sales` is what `read_sales` returns; `settings` are the command's options.

        `force` overrules the feed checks, and the settings in `reset` return to their defaults.
        The cohort keeps the text of a `mapping`, or else that of the sales.
        """
        from invevolve.epoch.reference import with_reference_file
        from invevolve_services.wire.settings import add_settings

        submission = _message(
            pb.Submission,
            cohort=cohort,
            request_id=request_id or uuid.uuid4().hex,
            start_epoch=start_epoch,
            force=force,
            reason=reason,
            reset=reset,
            mapping=mapping or (sales.mapping if sales else ""),
        )
        add_settings(submission, with_reference_file(settings))
        if sales is not None:
            from invevolve_services.wire.checks import check_history
            from invevolve_services.wire.codec import encode

            check_history(sales, "sales")
            encode(sales, submission.sales)
        return self._send("Submit", submission)

    def retract(
        self, cohort: str, submission: int = 0, *, reason: str = "", request_id: str | None = None
    ) -> pb.RetractResponse:
        """Take back the submission of that number, or else the latest that stands."""
        return self._write("Retract", cohort, reason, request_id, submission=submission)

    def submissions(self, cohort: str) -> Iterator[pb.SubmissionEntry]:
        after = 0
        while entries := self._call("ListSubmissions", cohort=cohort, after=after).submissions:
            yield from entries
            after = entries[-1].number

    def wait(self, cohort: str, epoch_id: str, timeout: float = float("inf")) -> pb.Epoch:
        """The epoch, once it has succeeded or failed."""
        deadline = time.monotonic() + timeout
        while True:
            epoch = next((e for e in self.status(cohort).epochs if e.id == epoch_id), None)
            if epoch is None:
                raise NotFoundError(f"epoch_id: {cohort!r} has no recent epoch {epoch_id!r}")
            if epoch.state in ("succeeded", "failed"):
                return epoch
            if time.monotonic() > deadline:
                raise TimeoutError(f"epoch {epoch_id} is still {epoch.state}")
            time.sleep(_POLL_SECONDS)

    def cohorts(self) -> list[pb.CohortState]:
        return list(self._call("ListCohorts").cohorts)

    def status(self, cohort: str) -> pb.GetStatusResponse:
        return self._call("GetStatus", cohort=cohort)

    def mapping(self, cohort: str) -> str:
        """How its tables are read, for `read_sales`. Empty for a cohort that is yet to be made."""
        try:
            return self._call("GetMapping", cohort=cohort).mapping
        except NotFoundError:
            return ""

    def skus(self, cohort: str) -> Iterator[pb.SkuState]:
        for page in self._pages("ListSkus", cohort=cohort):
            yield from page.skus

    def catalogue(self, cohort: str) -> "SalesHistory":
        """The cohort's SKUs, units and period, with no sales: what `read_stock` needs of them."""
        import numpy as np

        from invevolve.cohort.history import SalesHistory
        from invevolve.cohort.item import Item

        state, (today, listings) = self.status(cohort).cohort, self._listings(cohort)
        return SalesHistory(
            skus=tuple(listings),
            start=date.fromisoformat(today),
            demand=np.zeros((len(listings), 0)),
            recorded=np.zeros((len(listings), 0), dtype=bool),
            items={
                sku: Item.of(
                    {field.name: text for field, text in own.ListFields() if isinstance(text, str)},
                    {"pack_size": own.pack_size} if own.pack_size else {},
                )
                for sku, own in listings.items()
            },
            period=cast("Period", state.period or "day"),
            mapping=self.mapping(cohort),
        )

    def sku(self, cohort: str, sku: str) -> pb.GetSkuResponse:
        return self._call("GetSku", cohort=cohort, sku=sku)

    def orders(
        self,
        cohort: str,
        stock: "Mapping[str, StockLine]",
        today: date | None = None,
        *,
        uncounted: Sequence[str] = (),
        preview: bool = False,
        epoch_id: str = "",
        seen: Sequence[str] = (),
    ) -> pb.GetOrdersResponse:
        """Today's orders, all from one epoch. With `today`, stale sales are refused.

        `uncounted` are the SKUs that a whole stock table lacks, whose lines come last and say so.
        A `preview` is not recorded, and can be of any epoch. With its `list_ids` as `seen`, orders
        that have changed since are refused.
        """
        from invevolve_services.wire.orders import add_purchase_orders, stock_messages

        lines = stock_messages(stock)
        longest = max([*(line.ByteSize() for line in lines), *(4 * len(s) for s in uncounted), 0])
        size = min(MAX_ORDER_LINES, max(_MOST_BYTES // (longest + 8), 1))
        asked: dict[str, Any] = {"cohort": cohort, "date": today and str(today)}
        asked |= {"preview": preview, "epoch_id": epoch_id, "seen": seen}
        starts = range(0, len(uncounted), size)
        lacking = [{"uncounted": uncounted[at : at + size]} for at in starts]
        places = {sku: at for at, sku in enumerate(stock)}
        while True:
            listings = self._listings(cohort)[1] if len(lines) > size else {}
            parts: list[dict[str, Any]] = [{"stock": b} for b in _batches(lines, listings, size)]
            parts += lacking
            first, *rest = (self._call("GetOrders", **asked, **part) for part in parts or [{}])
            if all((part.epoch_id, part.date) == (first.epoch_id, first.date) for part in rest):
                for part in rest:
                    first.orders.extend(part.orders)
                    first.warnings.extend([w for w in part.warnings if w not in first.warnings])
                    first.record_ids.extend(part.record_ids)
                    first.list_ids.extend(part.list_ids)
                    first.from_memory |= part.from_memory
                first.orders.sort(key=lambda order: places.get(order.sku, len(places)))
                add_purchase_orders(first)
                return first

    def plan(
        self,
        cohort: str,
        stock: "Mapping[str, StockLine]",
        today: date | None = None,
        *,
        periods: int | None = None,
        uncounted: Sequence[str] = (),
        epoch_id: str = "",
        suppliers: "Mapping[str, Supplier] | None" = None,
        plans: "SalesHistory | None" = None,
        **terms: Any,
    ) -> pb.Plan:
        """The weeks ahead, which open with a preview of `orders`. Nothing is recorded.

        To ask what if, give other `terms`, `suppliers`, or sales with other `plans`.
        """
        from invevolve_services.wire.plans import add_tables
        from invevolve_services.wire.settings import add_settings

        asked: dict[str, Any] = {"cohort": cohort, "date": today and str(today)}
        asked |= {"periods": periods, "uncounted": uncounted, "epoch_id": epoch_id}
        request = _message(pb.GetPlanRequest, **asked)
        add_settings(request, terms)
        add_tables(request, stock, suppliers or {}, plans)
        return pb.Plan.FromString(self._receive("GetPlan", request))

    def order(
        self, cohort: str, sku: str, on_hand: float, pipeline: tuple[float, ...] = (), **rest: Any
    ) -> pb.Order:
        """`rest` are the other fields of `StockLine`."""
        from invevolve.shop.state import StockLine

        return self.orders(cohort, {sku: StockLine(on_hand, pipeline, **rest)}).orders[0]

    def order_records(
        self, cohort: str, sku: str = "", first: date | None = None, last: date | None = None
    ) -> Iterator[pb.OrderRecord]:
        """Every order that was served for the dates from `first` through `last`."""
        for page in self._pages("ListOrders", cohort=cohort, sku=sku, **_dates(first, last)):
            yield from page.records

    def results(
        self,
        cohort: str,
        sku: str = "",
        first: date | None = None,
        last: date | None = None,
        *,
        by_period: bool = False,
    ) -> pb.ListResultsResponse:
        """Realised costs by SKU, the greatest loss first, or by period."""
        asked = {"cohort": cohort, "sku": sku, "by_period": by_period, **_dates(first, last)}
        whole, *rest = self._pages("ListResults", **asked)
        whole.results.extend(result for page in rest for result in page.results)
        whole.next_page_token = ""
        return whole

    def operate(
        self,
        cohort: str,
        verb: str,
        *,
        epoch_id: str = "",
        reason: str = "",
        share: float = 0,
        seen: str = "",
        request_id: str | None = None,
    ) -> pb.CohortState:
        """`verb` is a `Verb` of scheduler.proto, such as pause, approve, widen or archive.

        With the cohort's `state_id` as `seen`, it is refused if that has changed.
        """
        fields = {"verb": f"VERB_{verb.upper()}", "epoch_id": epoch_id, "share": share}
        return self._write("Operate", cohort, reason, request_id, **fields, seen=seen).cohort

    def override(
        self,
        cohort: str,
        skus: Sequence[str],
        kind: str | None,
        *,
        quantity: float = 0,
        until: date | None = None,
        reason: str = "",
    ) -> int:
        """`kind` is reference, quantity or retired, or None to clear. Returns the SKUs changed."""
        override = kind and {"kind": kind, "quantity": quantity, "until": until and str(until)}
        named = [skus] if isinstance(skus, str) else skus
        return self._write(
            "OverrideSkus", cohort, reason, None, skus=named, override=override
        ).changed

    def export_cohort(self, cohort: str) -> bytes:
        """A zip file."""
        return self._receive("ExportCohort", _message(pb.ExportCohortRequest, cohort=cohort))

    def import_cohort(self, cohort: str, file: bytes, *, reason: str = "") -> pb.CohortState:
        fields = {"cohort": cohort, "request_id": uuid.uuid4().hex, "file": file, "reason": reason}
        return self._send("ImportCohort", _message(pb.CohortImport, **fields)).cohort

    def delete(self, cohort: str, *, reason: str = "", request_id: str | None = None) -> None:
        """Only an archived cohort can be deleted."""
        self._write("DeleteCohort", cohort, reason, request_id)

    def audit(self, cohort: str) -> Iterator[pb.AuditEntry]:
        after = 0
        while entries := self._call("ListAudit", cohort=cohort, after=after).entries:
            yield from entries
            after = entries[-1].id

    def _write(
        self, method: str, cohort: str, reason: str, request_id: str | None, **fields: Any
    ) -> Any:
        once = request_id or uuid.uuid4().hex
        return self._call(method, cohort=cohort, reason=reason, request_id=once, **fields)

    def _pages(self, method: str, **fields: Any) -> Iterator[Any]:
        token = None
        while token != "":
            yield (page := self._call(method, **fields, page_token=token))
            token = page.next_page_token

    def _listings(self, cohort: str) -> tuple[str, dict[str, pb.Listing]]:
        """After the date that orders are for."""
        pages = list(self._pages("ListSkus", cohort=cohort, with_listings=True))
        return pages[0].order_date, {sku.sku: sku.listing for page in pages for sku in page.skus}

    def _receive(self, method: str, request: Any) -> bytes:
        """What a stream of frames holds."""
        return self._scheduler.call(
            lambda stub, **options: b"".join(payloads(getattr(stub, method)(request, **options))),
            _DEADLINE,
            bulky=True,
        )

    def _send(self, method: str, message: Any) -> Any:
        """One message, as a stream of frames."""
        envelope, payload = getattr(pb, f"{method}Request"), message.SerializeToString()
        return self._scheduler.call(
            lambda stub, **options: getattr(stub, method)(frames(envelope, [payload]), **options),
            _DEADLINE,
            bulky=len(payload) > _BULKY_BYTES,
        )

    def _call(self, method: str, **fields: Any) -> Any:
        request = _message(getattr(pb, f"{method}Request"), **fields)
        return self._scheduler.call(
            lambda stub, **options: getattr(stub, method)(request, **options),
            _DEADLINE,
            bulky=method.startswith("List") or request.ByteSize() > _BULKY_BYTES,
        )


def _batches(
    lines: Iterable[pb.StockLine], listings: Mapping[str, pb.Listing], size: int
) -> list[list[pb.StockLine]]:
    """Of `size` lines at most, but that a joint supplier's are never parted."""
    groups: dict[str | int, list[pb.StockLine]] = {}
    for at, line in enumerate(lines):
        its = listings.get(line.sku)
        groups.setdefault(its.supplier if its and its.is_joint else at, []).append(line)
    batches: list[list[pb.StockLine]] = []
    for group in groups.values():
        if not batches or len(batches[-1]) + len(group) > size:
            batches.append([])
        batches[-1] += group
    return batches


def _dates(first: date | None, last: date | None) -> dict[str, str]:
    return {"first_date": str(first or ""), "last_date": str(last or "")}


def _message(kind: type, **fields: Any) -> Any:
    try:
        return kind(**fields)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{' or '.join(fields)}: {error}") from None
