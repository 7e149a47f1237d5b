"""The tables as they are today. A change here needs a migration, which a test checks."""

from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()


def _table(name: str, key: dict[str, Any], *indexes: Any, **columns: Any) -> sa.Table:
    keys = [sa.Column(column, kind, primary_key=True) for column, kind in key.items()]
    rest = [sa.Column(column, kind, nullable=False) for column, kind in columns.items()]
    return sa.Table(name, metadata, *keys, *rest, *indexes)


# Text that does not apply is empty, and a number 0. Times are seconds by the database's clock.
cohorts = _table(
    "cohorts",
    {"name": sa.Text},
    settings=sa.Text,
    sales_version=sa.Integer,
    sales_digest=sa.Text,
    skus=sa.Integer,
    today=sa.Text,
    drift=sa.Double,
    paused=sa.Boolean,
    pinned=sa.Boolean,
    latest_epoch=sa.Text,
    live_epoch=sa.Text,
    rolled_back=sa.Text,
    watch=sa.Text,
    watched_version=sa.Integer,
    watch_after=sa.Double,
    created_at=sa.Double,
    period=sa.Text,
    archived=sa.Boolean,
    rollout=sa.Text,
    recent=sa.Text,
    stamp=sa.Text,
    rollback_version=sa.Integer,
    rollback_in_doubt=sa.Boolean,
    fed_at=sa.Double,
    feed_refused=sa.Text,
    feed_warnings=sa.Integer,
    mapping=sa.Text,
    # Schedulers of the generation before read it, and serve orders until they are replaced.
    logged_version=sa.Integer,
)
sales = _table("sales", {"cohort": sa.Text, "version": sa.Integer}, body=sa.LargeBinary)
epochs = _table(
    "epochs",
    {"id": sa.Text},
    sa.Index("epochs_by_cohort", "cohort", "number", unique=True),
    sa.Index("epochs_by_state", "state"),
    cohort=sa.Text,
    number=sa.Integer,
    state=sa.Text,
    trigger=sa.Text,
    outcome=sa.Text,
    attempt=sa.Integer,
    failures=sa.Integer,
    owner=sa.Text,
    workflow=sa.Text,
    error=sa.Text,
    progress=sa.Text,
    sales_version=sa.Integer,
    settings=sa.Text,
    as_of=sa.Text,
    summary=sa.Text,
    queued_at=sa.Double,
    started_at=sa.Double,
    finished_at=sa.Double,
    outcome_reason=sa.Text,
    # The deployment that this one took over from, for a retraction to go back to.
    replaced=sa.Text,
    sales_digest=sa.Text,
)
results = _table("results", {"epoch": sa.Text}, body=sa.LargeBinary)
proposals = _table("proposals", {"epoch": sa.Text, "round": sa.Integer}, body=sa.LargeBinary)
decisions = _table(
    "decisions",
    {"cohort": sa.Text, "sku": sa.Text, "epoch": sa.Text},
    status=sa.Text,
    reason=sa.Text,
    policy_id=sa.Text,
    policy_name=sa.Text,
)
requests = _table(
    "requests",
    {"cohort": sa.Text, "id": sa.Text},
    response=sa.LargeBinary,
    at=sa.Double,
    digest=sa.Text,
)
replicas = _table("replicas", {"id": sa.Text}, seen_at=sa.Double, generation=sa.Integer)
audit = _table(
    "audit",
    {"id": sa.Integer},
    sa.Index("audit_by_cohort", "cohort", "id"),
    sa.Index("audit_by_action", "action", "at"),
    cohort=sa.Text,
    at=sa.Double,
    actor=sa.Text,
    action=sa.Text,
    epoch=sa.Text,
    detail=sa.Text,
)
submissions = _table(
    "submissions",
    {"cohort": sa.Text, "number": sa.Integer},
    at=sa.Double,
    actor=sa.Text,
    state=sa.Text,
    sales_version=sa.Integer,
    changed=sa.Boolean,
    digest=sa.Text,
    skus=sa.Integer,
    first_date=sa.Text,
    last_date=sa.Text,
    forced=sa.Boolean,
    warnings=sa.Text,
    body=sa.LargeBinary,
    checkpoint=sa.Boolean,
    sales_before=sa.LargeBinary,
)
overrides = _table(
    "overrides",
    {"cohort": sa.Text, "sku": sa.Text},
    kind=sa.Text,
    quantity=sa.Double,
    since=sa.Text,
    until=sa.Text,
    reason=sa.Text,
)
orders = _table(
    "orders",
    {"cohort": sa.Text, "date": sa.Text, "record": sa.Text, "line": sa.Integer},
    sa.Index("orders_by_sku", "cohort", "sku", "date"),
    at=sa.Double,
    actor=sa.Text,
    sku=sa.Text,
    on_hand=sa.Double,
    on_order=sa.Double,
    answered=sa.Boolean,
    quantity=sa.Double,
    status=sa.Text,
    reason=sa.Text,
    flags=sa.Text,
    epoch=sa.Text,
    policy_id=sa.Text,
    policy_name=sa.Text,
    sales_digest=sa.Text,
    from_memory=sa.Boolean,
    # An `OrderRecord` with the stock line, and what the columns do not hold of the order.
    body=sa.LargeBinary,
    # The day that the stock is of: `date`, unless a later one was asked for or months end on it.
    stock_date=sa.Text,
)
counts = _table("counts", {"cohort": sa.Text, "date": sa.Text}, body=sa.LargeBinary)
periods = _table(
    "periods",
    {"cohort": sa.Text, "date": sa.Text},
    cost=sa.Double,
    reference_cost=sa.Double,
    digest=sa.Text,
    at=sa.Double,
    waste=sa.Double,
    reference_waste=sa.Double,
)
costs = _table(
    "costs",
    {"cohort": sa.Text, "date": sa.Text, "sku": sa.Text},
    sa.Index("costs_by_sku", "cohort", "sku"),
    epoch=sa.Text,
    demand=sa.Double,
    holding=sa.Double,
    lost_sales=sa.Double,
    other=sa.Double,
    reference_holding=sa.Double,
    reference_lost_sales=sa.Double,
    reference_other=sa.Double,
    candidate_cost=sa.Double,
    # The parts of `other`.
    waste=sa.Double,
    ordering=sa.Double,
    reference_waste=sa.Double,
    reference_ordering=sa.Double,
)
webhooks = _table("webhooks", {"id": sa.Text}, since=sa.Double)
# What became of an entry of the audit log, made `at` that time, for one webhook.
deliveries = _table(
    "deliveries",
    {"hook": sa.Text, "entry": sa.Integer},
    at=sa.Double,
    state=sa.Text,
    attempts=sa.Integer,
    due_at=sa.Double,
)

OF_A_COHORT = (
    cohorts,
    sales,
    submissions,
    epochs,
    results,
    decisions,
    overrides,
    orders,
    counts,
    periods,
    costs,
)
"""What an export holds beside the audit log, and a deletion removes."""
