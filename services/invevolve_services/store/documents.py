"""The large values: a cohort's sales, an epoch's result, and the proposals on the way to it.

Sales and proposals are stored as their invevolve.v1 messages, and a result in the core's JSON.
"""

import hashlib
import zlib
from typing import Any

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.deployment.storage import dump_result, load_result
from invevolve.errors import InputError
from invevolve.policy.policy import Policy
from invevolve.replay.tuning import FittedPolicy
from invevolve.search.proposals import Proposals
from invevolve_services.errors import RefusedError, ServiceError
from invevolve_services.limits import MAX_STREAMED_BYTES
from invevolve_services.store.database import Row, insert, storable
from invevolve_services.store.schema import decisions, epochs, proposals, results, sales
from invevolve_services.v1 import cohort_pb2, generator_pb2
from invevolve_services.wire.codec import decode, encode

_OUTDATED = "newer sales arrived during the call; try again"


def pack_sales(history: SalesHistory) -> bytes:
    return encode(history, cohort_pb2.SalesHistory()).SerializeToString()


def put_sales(connection: sa.Connection, cohort: str, version: int, packed: bytes) -> None:
    """The version before stays for readers under way, and older ones while an epoch needs them."""
    insert(connection, sales, cohort=cohort, version=version, body=zlib.compress(packed, 1))
    in_use = sa.select(epochs.c.sales_version).where(
        epochs.c.cohort == cohort, epochs.c.state.in_(("queued", "running"))
    )
    old = (sales.c.version < version - 1) & sales.c.version.not_in(in_use)
    connection.execute(sa.delete(sales).where(sales.c.cohort == cohort, old))


def get_sales(
    connection: sa.Connection, cohort: str, version: int, digest: str = ""
) -> SalesHistory:
    """With `digest`, only if that is their SHA-256: after a restore, a version can come twice."""
    query = sa.select(sales.c.body).where(sales.c.cohort == cohort, sales.c.version == version)
    if (body := connection.scalar(query)) is None:
        raise ServiceError(_OUTDATED)
    return unpack_sales(body, digest)


def unpack_sales(body: bytes, digest: str = "") -> SalesHistory:
    packed = _inflated(body)
    if digest and hashlib.sha256(packed).hexdigest() != digest:
        raise ServiceError(_OUTDATED)
    return decode(cohort_pb2.SalesHistory.FromString(packed), SalesHistory, "the stored sales")


def pack_result(result: EpochResult) -> bytes:
    return zlib.compress(dump_result(result).encode(), 1)


def put_result(connection: sa.Connection, epoch: Row, result: EpochResult, packed: bytes) -> None:
    insert(connection, results, epoch=epoch.id, body=packed)
    rows = [{"cohort": epoch.cohort, "epoch": epoch.id, **decision(sku)} for sku in result.skus]
    connection.execute(sa.insert(decisions), rows)


def get_result(connection: sa.Connection, epoch_id: str) -> EpochResult:
    query = sa.select(results.c.body).where(results.c.epoch == epoch_id)
    if (body := connection.scalar(query)) is None:
        raise RefusedError(f"epoch_id: the policies of {epoch_id} are no longer kept")
    return load_result(_inflated(body), f"epoch {epoch_id}")


def has_result(connection: sa.Connection, epoch_id: str) -> bool:
    query = sa.select(results.c.epoch).where(results.c.epoch == epoch_id)
    return connection.scalar(query) is not None


def _inflated(body: bytes) -> bytes:
    """Up to a limit, since an import may have put anything here."""
    inflater = zlib.decompressobj()
    whole = inflater.decompress(body, MAX_STREAMED_BYTES)
    if not inflater.eof:
        raise InputError("a stored document is cut short, or too large")
    return whole


def decision(sku: SkuResult) -> dict[str, Any]:
    said = {"sku": sku.sku, "status": sku.status, "reason": storable(sku.reason)}
    return said | policy_of(sku.deployed)


def policy_of(fitted: FittedPolicy | None) -> dict[str, str]:
    policy = fitted and Policy.parse(fitted.source)
    return {
        "policy_id": policy.id if policy else "",
        "policy_name": storable(policy.name) if policy else "",
    }


def decisions_about(connection: sa.Connection, cohort: str, sku: str, limit: int) -> list[Row]:
    query = sa.select(decisions).join(epochs, epochs.c.id == decisions.c.epoch)
    query = query.where(decisions.c.cohort == cohort, decisions.c.sku == sku)
    query = query.where(epochs.c.state == "succeeded").order_by(epochs.c.number.desc())
    return list(connection.execute(query.limit(limit)))[::-1]


def put_proposals(connection: sa.Connection, epoch_id: str, round: int, made: Proposals) -> None:
    body = encode(made, generator_pb2.ProposeResponse()).SerializeToString()
    insert(connection, proposals, epoch=epoch_id, round=round, body=body)


def get_proposals(connection: sa.Connection, epoch_id: str) -> dict[int, Proposals]:
    return {
        row.round: decode(generator_pb2.ProposeResponse.FromString(row.body), Proposals, "stored")
        for row in connection.execute(sa.select(proposals).where(proposals.c.epoch == epoch_id))
    }
