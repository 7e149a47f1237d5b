"""Submissions, orders, realised costs, overrides, a rollout's state, and views for BI tools."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_KINDS: dict[str, tuple[Any, Any]] = {
    "text": (sa.Text, ""),
    "int": (sa.Integer, "0"),
    "real": (sa.Double, "0"),
    "flag": (sa.Boolean, sa.false()),
    "blob": (sa.LargeBinary, None),
}
_ADDED = {
    "cohorts": """period:text archived:flag rollout:text recent:text stamp:text logged_version:int
        rollback_version:int rollback_in_doubt:flag fed_at:real feed_refused:text
        feed_warnings:int""",
    "epochs": "outcome_reason:text replaced:text sales_digest:text",
}
_TABLES = {
    "submissions": (
        "cohort:text number:int",
        """at:real actor:text state:text sales_version:int changed:flag digest:text skus:int
        first_date:text last_date:text forced:flag warnings:text body:blob checkpoint:flag
        sales_before:blob""",
    ),
    "overrides": (
        "cohort:text sku:text",
        "kind:text quantity:real since:text until:text reason:text",
    ),
    "orders": (
        "cohort:text date:text record:text line:int",
        """at:real actor:text sku:text on_hand:real on_order:real answered:flag quantity:real
        status:text reason:text flags:text epoch:text policy_id:text policy_name:text
        sales_digest:text from_memory:flag body:blob""",
    ),
    "periods": ("cohort:text date:text", "cost:real reference_cost:real digest:text at:real"),
    "costs": (
        "cohort:text date:text sku:text",
        """epoch:text demand:real holding:real lost_sales:real other:real reference_holding:real
        reference_lost_sales:real reference_other:real candidate_cost:real""",
    ),
}


def upgrade() -> None:
    for table, group in _ADDED.items():
        for name, kind in _columns(group):
            make, default = _KINDS[kind]
            op.add_column(table, sa.Column(name, make(), nullable=False, server_default=default))
    for table, groups in _TABLES.items():
        columns = [
            sa.Column(name, _KINDS[kind][0](), primary_key=group is groups[0], nullable=False)
            for group in groups
            for name, kind in _columns(group)
        ]
        op.create_table(table, *columns)
    op.create_index("orders_by_sku", "orders", ["cohort", "sku", "date"])
    op.create_index("costs_by_sku", "costs", ["cohort", "sku"])
    for name, query in _views(op.get_bind().dialect.name == "sqlite").items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def _columns(group: str) -> list[list[str]]:
    return [column.split(":") for column in group.split()]


def _views(sqlite: bool) -> dict[str, str]:
    def day(column: str) -> str:
        return f"NULLIF({column}, '')" + ("" if sqlite else "::date")

    def time(column: str) -> str:
        seconds = f"NULLIF({column}, 0)"
        return f"datetime({seconds}, 'unixepoch')" if sqlite else f"to_timestamp({seconds})"

    def summary(key: str, kind: str = "float8") -> str:
        text = "NULLIF(summary, '')"
        found = (
            f"json_extract({text}, '$.{key}')" if sqlite else f"({text}::json->>'{key}')::{kind}"
        )
        return f"{found} AS {key}"

    cost = "holding + lost_sales + other"
    reference = "reference_holding + reference_lost_sales + reference_other"
    return {
        "report_orders": f"""
            SELECT cohort, {day("date")} AS date, sku, record AS record_id,
                {time("at")} AS served_at, actor, on_hand, on_order,
                CASE WHEN answered THEN quantity END AS quantity, status, reason, flags,
                epoch AS epoch_id, policy_id, policy_name, sales_digest, from_memory
            FROM orders""",
        "report_results": f"""
            SELECT cohort, {day("date")} AS date, sku, epoch AS epoch_id, demand,
                holding AS holding_cost, lost_sales AS lost_sales_cost, other AS other_cost,
                {cost} AS cost, reference_holding AS reference_holding_cost,
                reference_lost_sales AS reference_lost_sales_cost,
                reference_other AS reference_other_cost, {reference} AS reference_cost,
                {reference} - ({cost}) AS saving, candidate_cost
            FROM costs""",
        "report_epochs": f"""
            SELECT cohort, id AS epoch_id, number, {day("as_of")} AS as_of, state,
                "trigger" AS started_by, outcome, outcome_reason, error,
                {time("queued_at")} AS queued_at, {time("finished_at")} AS finished_at,
                {summary("skus", "int")}, {summary("switched_skus", "int")}, {summary("saving")},
                {summary("lower_bound")}, {summary("certified_saving")}
            FROM epochs""",
    }
