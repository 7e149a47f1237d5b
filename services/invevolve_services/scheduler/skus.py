"""What each SKU orders by, and the newer policies that it does not."""

import sqlalchemy as sa

from invevolve.deployment.export import export
from invevolve.epoch.result import SkuResult
from invevolve_services.errors import NotFoundError
from invevolve_services.scheduler.snapshots import Policies, Snapshot, Source, override_text
from invevolve_services.store import documents
from invevolve_services.store.cohorts import Row
from invevolve_services.v1 import certifier_pb2
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.codec import encode

_EPOCHS_LISTED = 500


def state(snapshot: Snapshot, name: str) -> pb.SkuState:
    found = pb.SkuState(sku=name, status="skipped", reason="no epoch has seen it yet")
    if snapshot.live and (sku := _decided(source := snapshot.source(name), name)):
        found = pb.SkuState(epoch_id=source.policies.epoch_id, **documents.decision(sku))
    if row := snapshot.overrides.get(name):
        found.override.MergeFrom(pb.Override(kind=row.kind, quantity=row.quantity, until=row.until))
        found.reason = override_text(row)
        found.status = {"quantity": "overridden", "retired": "stopped"}.get(row.kind, found.status)
    return found


def listed_state(snapshot: Snapshot, name: str) -> pb.SkuState:
    found, texts = state(snapshot, name), snapshot.history.attributes.get(name, {})
    for field in ("item", "store", "sales_unit"):
        setattr(found.listing, field, texts.get(field, ""))
    own = snapshot.history.term_overrides.get(name, {}).get("pack_size", 0)
    found.listing.pack_size = int(own) if isinstance(own, int | float) and 0 < own < 2**53 else 0
    return found


def details(
    connection: sa.Connection, snapshot: Snapshot, name: str, waiting: tuple[Policies, str] | None
) -> pb.GetSkuResponse:
    """`waiting` is the epoch that is not deployed yet, and its outcome."""
    cohort = snapshot.cohort
    if name not in snapshot.history.row_of:
        raise NotFoundError(f"sku: cohort {cohort.name!r} has none named {name!r:.200}")
    past = documents.decisions_about(connection, cohort.name, name, _EPOCHS_LISTED)
    response = pb.GetSkuResponse(state=state(snapshot, name), history=map(_past_state, past))
    if snapshot.live is None:
        return response
    source, newer = snapshot.source(name), [waiting] if waiting else []
    if in_use := _decided(source, name):
        # Where the gate itself kept the reference, its certificate says why.
        certified = in_use is source.policies.decided[name]
        _describe(response, source.policies, in_use, certified)
    if cohort.live_epoch and source != Source(snapshot.live):
        newer.insert(0, (snapshot.live, _standing(snapshot, name)))
    for policies, standing in newer:
        if (sku := policies.decided.get(name)) and sku is not in_use:
            shown = pb.SkuState(epoch_id=policies.epoch_id, **documents.decision(sku))
            _describe(response.candidates.add(state=shown, standing=standing), policies, sku, True)
    return response


def _decided(source: Source, name: str) -> SkuResult | None:
    return next(iter(source.policies.chosen([name], source.held_back).skus), None)


def _describe(
    message: pb.GetSkuResponse | pb.SkuCandidate, policies: Policies, sku: SkuResult, own: bool
) -> None:
    if sku.deployed:
        message.policy = export(policies.result, sku, sku.deployed, sku.reason)
    if own and (certificate := policies.certificate(sku)):
        message.certificate.CopyFrom(encode(certificate, certifier_pb2.Certificate()))


def _standing(snapshot: Snapshot, name: str) -> str:
    if snapshot.cohort.rolled_back:
        return "rolled_back"
    if snapshot.is_on_trial(name):
        return "staged" if snapshot.rollout.share else "shadow"
    return "overridden"


def _past_state(row: Row) -> pb.SkuState:
    shown = ("sku", "status", "reason", "policy_id", "policy_name")
    return pb.SkuState(epoch_id=row.epoch, **{key: getattr(row, key) for key in shown})
