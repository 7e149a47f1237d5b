"""Each cohort's sales and policies, kept in memory so that an order costs one small query."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.epoch.result import EpochResult, SkuResult
from invevolve.gate.certificate import Certificate
from invevolve.stockouts import reconstruct
from invevolve_services.limits import MAX_COHORT_VALUES
from invevolve_services.store import cohorts, documents
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import Database
from invevolve_services.store.settings import CohortSettings

_T = TypeVar("_T")
# A SKU's policies take about as much memory as this many numbers.
_VALUES_PER_SKU = 500
_STRIPES = 64


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A cohort at one moment. `result` is the live epoch's, or the latest if none is live yet."""

    cohort: Row
    history: SalesHistory
    rows: dict[str, int]
    result: EpochResult | None
    decided: dict[str, SkuResult]

    @property
    def epoch_id(self) -> str:
        return self.cohort.live_epoch or self.cohort.latest_epoch

    @property
    def held_back(self) -> str:
        """Why the epoch's policies are not even on trial, if they are not."""
        if not self.cohort.live_epoch:
            return "no epoch has been approved yet"
        return self.cohort.rolled_back and f"rolled back: {self.cohort.rolled_back}"

    @property
    def in_shadow(self) -> bool:
        return not self.held_back and CohortSettings.load(self.cohort.settings).mode == "shadow"

    def chosen(self, skus: Sequence[str]) -> EpochResult:
        """The epoch's decisions, for those of these SKUs that it saw."""
        assert self.result is not None
        return replace(self.result, skus=tuple(self.decided[s] for s in skus if s in self.decided))

    def in_use(self, skus: Sequence[str]) -> EpochResult:
        """As `chosen`, but with the reference wherever it is the one that orders."""
        why = "the cohort runs in shadow" if self.in_shadow else self.held_back
        return self.chosen(skus).rolled_back(why) if why else self.chosen(skus)

    def certificate(self, sku: str) -> Certificate | None:
        if self.result is None or sku not in self.decided or not self.decided[sku].deployed:
            return None
        return next((c for c in self.result.certificates if c.sku in (sku, None)), None)


class Snapshots:
    """What it keeps is named by version, so no replica can answer from an outdated copy."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._kept: OrderedDict[tuple[str, str], tuple[object, Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self._loading = [threading.Lock() for _ in range(_STRIPES)]

    def open(self, name: str) -> Snapshot:
        with self._database.read() as connection:
            cohort = cohorts.get(connection, name)

        def load_result(connection: sa.Connection) -> tuple[tuple[Any, Any], int]:
            found = documents.get_result(connection, epoch_id)
            return (found, {s.sku: s for s in found.skus}), len(found.skus) * _VALUES_PER_SKU

        def load_sales(connection: sa.Connection) -> tuple[tuple[Any, Any], int]:
            history = documents.get_sales(connection, name, cohort.sales_version)
            # Demand that stock-outs hid is put back here, once, and not for every order.
            history = reconstruct(history, known_ahead, infers).history
            history = replace(history, attributes={}, notes=(), filled={}, term_overrides={})
            rows = {sku: row for row, sku in enumerate(history.skus)}
            return (history, rows), history.demand.size * (1 + len(history.features))

        decided: dict[str, SkuResult] = {}
        result, known_ahead, infers = None, (), False
        if epoch_id := cohort.live_epoch or cohort.latest_epoch:
            result, decided = self._recall((name, "result"), epoch_id, load_result)
            known_ahead, infers = result.known_ahead, result.infer_stock_outs
            result = replace(result, infer_stock_outs=False)
        version = cohort.sales_version, known_ahead, infers
        return Snapshot(
            cohort, *self._recall((name, "sales"), version, load_sales), result, decided
        )

    def _recall(
        self, key: tuple[str, str], version: object, load: Callable[[sa.Connection], tuple[_T, int]]
    ) -> _T:
        if (found := self._look(key, version)) is not None:
            return found
        with self._loading[hash(key) % _STRIPES]:
            if (found := self._look(key, version)) is not None:
                return found
            with self._database.read() as connection:
                value, size = load(connection)
            with self._lock:
                kept = self._kept
                kept.pop(key, None)
                kept[key] = version, value, size
                while len(kept) > 2 and sum(e[2] for e in kept.values()) > MAX_COHORT_VALUES:
                    kept.popitem(last=False)
            return value

    def _look(self, key: tuple[str, str], version: object) -> Any:
        with self._lock:
            if (entry := self._kept.get(key)) is None or entry[0] != version:
                return None
            self._kept.move_to_end(key)
            return entry[1]
