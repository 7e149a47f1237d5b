"""A Python client for the scheduler. Answers are the messages of scheduler.proto."""

import time
import uuid
from collections.abc import Iterator, Mapping
from datetime import date
from typing import TYPE_CHECKING, Any, Self

from invevolve.errors import InputError
from invevolve_services.errors import NotFoundError, RefusedError, ServiceError
from invevolve_services.limits import MAX_ORDER_LINES
from invevolve_services.rpc.access import Credentials
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.v1.scheduler_pb2_grpc import SchedulerServiceStub
from invevolve_services.wire.frames import frames

if TYPE_CHECKING:
    from invevolve.cohort.history import SalesHistory
    from invevolve.tables import StockLine

__all__ = ["Client", "Credentials", "NotFoundError", "RefusedError", "ServiceError"]

_DEADLINE = 600.0
_POLL_SECONDS = 0.5
# A line with a year-long pipeline takes 3 KB, and a message holds 16 MiB.
_MOST_NUMBERS = 1_000_000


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
        self._scheduler = Replicas(server, SchedulerServiceStub, credentials, patience)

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
        **settings: Any,
    ) -> pb.SubmitResponse:
        """`sales` is what `read_sales` returns; `settings` are fields of `CohortSettings`."""
        submission = _message(
            pb.Submission,
            cohort=cohort,
            request_id=request_id or uuid.uuid4().hex,
            settings=_settings(settings),
            start_epoch=start_epoch,
        )
        if sales is not None:
            from invevolve_services.wire.checks import check_history
            from invevolve_services.wire.codec import encode

            check_history(sales, "sales")
            encode(sales, submission.sales)
        payload = submission.SerializeToString()
        return self._scheduler.call(
            lambda stub, **options: stub.Submit(frames(pb.SubmitRequest, [payload]), **options),
            _DEADLINE,
        )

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

    def skus(self, cohort: str) -> Iterator[pb.SkuState]:
        token = None
        while token != "":
            page = self._call("ListSkus", cohort=cohort, page_token=token)
            yield from page.skus
            token = page.next_page_token

    def sku(self, cohort: str, sku: str) -> pb.GetSkuResponse:
        return self._call("GetSku", cohort=cohort, sku=sku)

    def orders(
        self, cohort: str, stock: "Mapping[str, StockLine]", today: date | None = None
    ) -> pb.GetOrdersResponse:
        """Today's orders, all from one epoch. With `today`, stale sales are refused."""
        lines = [
            {"sku": sku, "on_hand": line.on_hand, "pipeline": line.pipeline}
            for sku, line in stock.items()
        ]
        longest = max((len(line.pipeline) for line in stock.values()), default=0)
        size, day = min(MAX_ORDER_LINES, _MOST_NUMBERS // (longest + 1)), today and str(today)
        while True:
            first, *rest = (
                self._call("GetOrders", cohort=cohort, stock=lines[at : at + size], date=day)
                for at in range(0, max(len(lines), 1), size)
            )
            if all((part.epoch_id, part.date) == (first.epoch_id, first.date) for part in rest):
                first.orders.extend(order for part in rest for order in part.orders)
                return first

    def order(
        self, cohort: str, sku: str, on_hand: float, pipeline: tuple[float, ...] = ()
    ) -> pb.Order:
        line = {"sku": sku, "on_hand": on_hand, "pipeline": pipeline}
        return self._call("GetOrders", cohort=cohort, stock=[line]).orders[0]

    def operate(
        self, cohort: str, verb: str, *, epoch_id: str = "", reason: str = ""
    ) -> pb.CohortState:
        """`verb` is pause, resume, pin, unpin, rollback, approve or reject."""
        fields = {"verb": f"VERB_{verb.upper()}", "epoch_id": epoch_id, "reason": reason}
        return self._call("Operate", cohort=cohort, request_id=uuid.uuid4().hex, **fields).cohort

    def audit(self, cohort: str) -> Iterator[pb.AuditEntry]:
        after = 0
        while entries := self._call("ListAudit", cohort=cohort, after=after).entries:
            yield from entries
            after = entries[-1].id

    def _call(self, method: str, **fields: Any) -> Any:
        request = _message(getattr(pb, f"{method}Request"), **fields)
        return self._scheduler.call(
            lambda stub, **options: getattr(stub, method)(request, **options), _DEADLINE
        )


def _settings(given: Mapping[str, Any]) -> pb.CohortSettings:
    settings = pb.CohortSettings()
    for name, value in given.items():
        if name in ("known_ahead", "order_days") and value is not None:
            value = {"items": [value] if isinstance(value, str) else value}
        elif name == "shift_margin" and value is not None:
            value = str(value)
        settings.MergeFrom(_message(pb.CohortSettings, **{name: value}))
    return settings


def _message(kind: type, **fields: Any) -> Any:
    try:
        return kind(**fields)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{' or '.join(fields)}: {error}") from None
