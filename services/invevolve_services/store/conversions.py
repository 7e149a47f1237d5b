"""What migration 0004 does to a cohort's row, and an import to that of an export of format 1."""

import json
from collections.abc import Mapping
from typing import Any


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
