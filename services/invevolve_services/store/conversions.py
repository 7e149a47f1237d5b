"""What the migrations do to a cohort's rows, and an import to those of an export of format 1."""

import json
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

# For each epoch, the last date whose sales had come before it was first deployed.
_SOLD_BEFORE = sa.text("""
    SELECT epoch, max(last_date) FROM submissions JOIN (
        SELECT epoch, min(at) AS deployed_at FROM audit
        WHERE cohort = :name AND action = 'deployed' GROUP BY epoch
    ) AS deployments ON at < deployed_at
    WHERE cohort = :name AND state <> 'retracted' GROUP BY epoch""")
_BOOKED = sa.text(
    "SELECT DISTINCT date FROM costs WHERE cohort = :name AND epoch = :epoch AND date <= :last"
)


def completed(row: Mapping[str, Any]) -> dict[str, str]:
    """The columns that the first release left empty. It deployed to every SKU, or to none."""
    rollout = json.loads(row["rollout"] or "{}")
    if rollout.get("epoch") != row["live_epoch"]:
        share = int(json.loads(row["settings"] or "{}").get("mode") != "shadow")
        rollout = {"epoch": row["live_epoch"], "steps": [["", share]], "seed": row["live_epoch"]}
    return {"period": row["period"] or "day", "rollout": json.dumps(rollout)}


def has_unlogged_sales(row: Mapping[str, Any]) -> bool:
    """The first release logged no table, and no retraction can pass over sales that it stored."""
    return row["logged_version"] != row["sales_version"]


def unbook_unordered(connection: sa.Connection, name: str) -> None:
    """Drop the results that 0.1.0 booked to an epoch for the periods before its deployment.

    The figures that summed them are unknown until the next sales.
    """
    named = {"name": name}
    for epoch, last in connection.execute(_SOLD_BEFORE, named).all():
        booked = connection.scalars(_BOOKED, {**named, "epoch": epoch, "last": last})
        if not (dates := [{**named, "date": date} for date in booked]):
            continue
        for table in ("costs", "periods"):
            removal = f"DELETE FROM {table} WHERE cohort = :name AND date = :date"
            connection.execute(sa.text(removal), dates)
        query = sa.text("SELECT live_epoch, watch FROM cohorts WHERE name = :name")
        live, watch = connection.execute(query, named).one()
        if live == epoch:
            watch = json.dumps({"gains": json.loads(watch or "{}").get("gains", {})})
        change = sa.text("UPDATE cohorts SET recent = '', watch = :watch WHERE name = :name")
        connection.execute(change, {**named, "watch": watch})
