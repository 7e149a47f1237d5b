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
    "requests", {"cohort": sa.Text, "id": sa.Text}, response=sa.LargeBinary, at=sa.Double
)
replicas = _table("replicas", {"id": sa.Text}, seen_at=sa.Double)
audit = _table(
    "audit",
    {"id": sa.Integer},
    sa.Index("audit_by_cohort", "cohort", "id"),
    cohort=sa.Text,
    at=sa.Double,
    actor=sa.Text,
    action=sa.Text,
    epoch=sa.Text,
    detail=sa.Text,
)
