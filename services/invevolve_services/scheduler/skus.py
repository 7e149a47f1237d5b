"""What each SKU orders by, and the newer policies that it does not."""

import sqlalchemy as sa

from invevolve.deployment.export import export
from invevolve.deployment.result import SkuResult
from invevolve_services.errors import NotFoundError
from invevolve_services.scheduler.snapshot import Policies, Snapshot
from invevolve_services.store import documents
from invevolve_services.store.database import Row
from invevolve_services.v1 import certifier_pb2
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.codec import encode

_EPOCHS_LISTED = 500


def state(snapshot: Snapshot, name: str) -> pb.SkuState:
    found = pb.SkuState(sku=name, status="skipped", reason="no epoch has seen it yet")
    if in_use := snapshot.in_use(name):
        found = pb.SkuState(epoch_id=in_use[0].epoch_id, **documents.decision(in_use[1]))
        rollout = snapshot.cohort.ordering
        found.in_rollout = bool(rollout and rollout.is_staged and not snapshot.is_on_trial(name))
    if its := snapshot.overrides.get(name):
        found.override.MergeFrom(pb.Override(kind=its.kind, quantity=its.quantity, until=its.until))
        found.reason = its.text
        found.status = {"quantity": "overridden", "retired": "stopped"}.get(its.kind, found.status)
    return found


def listed_state(snapshot: Snapshot, name: str) -> pb.SkuState:
    found, item = state(snapshot, name), snapshot.history.item(name)
    listing = found.listing
    listing.item, listing.store = item.product or "", item.store or ""
    listing.sales_unit = item.sales_unit or ""
    listing.supplier = snapshot.joint.get(name) or item.supplier or ""
    listing.is_joint = name in snapshot.joint
    own = item.terms.get("pack_size", 0)
    listing.pack_size = int(own) if isinstance(own, int | float) and 0 < own < 2**53 else 0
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
    newer = [waiting] if waiting else []
    epoch, in_use = snapshot.in_use(name) or (None, None)
    if epoch and in_use:
        # Where the gate itself kept the reference, its certificate says why.
        _describe(response, epoch, in_use, in_use is epoch.decided[name])
    if cohort.live:
        newer.insert(0, (snapshot.epochs[cohort.live_epoch], _standing(snapshot, name)))
    for policies, standing in newer:
        if (sku := policies.decided.get(name)) and sku is not in_use:
            shown = pb.SkuState(epoch_id=policies.epoch_id, **documents.decision(sku))
            _describe(response.candidates.add(state=shown, standing=standing), policies, sku, True)
    return response


def _describe(
    message: pb.GetSkuResponse | pb.SkuCandidate, policies: Policies, sku: SkuResult, own: bool
) -> None:
    if sku.deployed:
        message.policy = export(policies.result, sku, sku.deployed, sku.reason)
    if own and (certificate := policies.certificate(sku)):
        message.certificate.CopyFrom(encode(certificate, certifier_pb2.Certificate()))


def _standing(snapshot: Snapshot, name: str) -> str:
    if snapshot.cohort.rollback:
        return "rolled_back"
    if snapshot.is_on_trial(name) and (rollout := snapshot.cohort.ordering):
        return "staged" if rollout.share else "shadow"
    return "overridden"


def _past_state(row: Row) -> pb.SkuState:
    shown = ("sku", "status", "reason", "policy_id", "policy_name")
    return pb.SkuState(epoch_id=row.epoch, **{key: getattr(row, key) for key in shown})
