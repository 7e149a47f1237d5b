"""An epoch's policies beside those that order now."""

from collections import defaultdict
from collections.abc import Iterator
from difflib import SequenceMatcher

from invevolve.deployment.result import EpochResult
from invevolve.forecasters.choices import describe
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.tuning import FittedPolicy
from invevolve_services.scheduler.snapshot import Snapshot
from invevolve_services.store.database import storable
from invevolve_services.v1 import console_pb2 as pb
from invevolve_services.wire.codec import encode

_CHANGES_LISTED = 20


def beside_live(result: EpochResult, snapshot: Snapshot) -> pb.GetReviewResponse:
    groups = defaultdict(list)
    for sku in result.skus:
        if sku.deployed:
            in_use = snapshot.in_use(sku.sku)
            live = in_use[1].deployed if in_use else None
            kinds = live and (live.source, live.forecaster), sku.deployed.source
            groups[*kinds, sku.deployed.forecaster].append((sku.sku, live, sku.deployed))
    response = pb.GetReviewResponse(skipped_skus=sum(not sku.deployed for sku in result.skus))
    for group in sorted(groups.values(), key=len, reverse=True)[:_CHANGES_LISTED]:
        example, live, candidate = group[0]
        in_use = snapshot.in_use(example)
        response.changes.add(
            skus=len(group),
            example_sku=example,
            live=_text(live, in_use[0].result) if in_use and live else pb.PolicyText(),
            candidate=_text(candidate, result),
            diff=diff(live.source if live else "", candidate.source),
        )
    if certificate := next((c for c in result.certificates if c.sku is None), None):
        encode(certificate, response.certificate)
    if result.kept_on and result.basis:
        encode(result.kept_on, response.kept_on)
    for report in result.supplier_reports:
        encode(report, response.suppliers.add())
    if costs := result.comparison:
        response.waste, response.reference_waste = costs.waste, costs.reference_waste
    return response


def diff(old: str, new: str) -> Iterator[str]:
    r"""
    >>> list(diff("a\nb\n", "a\nc\n"))
    [' a', '-b', '+c']
    """
    before, after = old.strip().splitlines(), new.strip().splitlines()
    for kind, start, stop, new_start, new_stop in SequenceMatcher(
        None, before, after
    ).get_opcodes():
        yield from (f"{' ' if kind == 'equal' else '-'}{line}" for line in before[start:stop])
        if kind != "equal":
            yield from (f"+{line}" for line in after[new_start:new_stop])


def _text(fitted: FittedPolicy, result: EpochResult) -> pb.PolicyText:
    policy = Policy.parse(fitted.source)
    return pb.PolicyText(
        name=storable(policy.name),
        description=storable(policy.description),
        proposer=fitted.proposer,
        values=fitted.values,
        forecaster=describe(result.shared_by(fitted.forecaster)) if reads_forecast(policy) else "",
    )
