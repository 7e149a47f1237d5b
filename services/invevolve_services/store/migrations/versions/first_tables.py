"""The first tables, and the triggers that keep the audit log append-only."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_KINDS = {
    "text": sa.Text,
    "int": sa.Integer,
    "real": sa.Double,
    "flag": sa.Boolean,
    "blob": sa.LargeBinary,
}
# Each table's key, and then its other columns.
_TABLES = {
    "cohorts": (
        "name:text",
        """settings:text sales_version:int sales_digest:text skus:int today:text drift:real
        paused:flag pinned:flag latest_epoch:text live_epoch:text rolled_back:text watch:text
        watched_version:int watch_after:real created_at:real""",
    ),
    "sales": ("cohort:text version:int", "body:blob"),
    "epochs": (
        "id:text",
        """cohort:text number:int state:text trigger:text outcome:text attempt:int failures:int
        owner:text workflow:text error:text progress:text sales_version:int settings:text
        as_of:text summary:text queued_at:real started_at:real finished_at:real""",
    ),
    "results": ("epoch:text", "body:blob"),
    "proposals": ("epoch:text round:int", "body:blob"),
    "decisions": (
        "cohort:text sku:text epoch:text",
        "status:text reason:text policy_id:text policy_name:text",
    ),
    "requests": ("cohort:text id:text", "response:blob at:real"),
    "replicas": ("id:text", "seen_at:real"),
    "audit": ("id:int", "cohort:text at:real actor:text action:text epoch:text detail:text"),
}
_REFUSAL = "the audit log is append-only"


def upgrade() -> None:
    for table, groups in _TABLES.items():
        columns = [
            sa.Column(name, _KINDS[kind](), primary_key=group is groups[0], nullable=False)
            for group in groups
            for name, kind in (column.split(":") for column in group.split())
        ]
        op.create_table(table, *columns)
    op.create_index("epochs_by_cohort", "epochs", ["cohort", "number"], unique=True)
    op.create_index("epochs_by_state", "epochs", ["state"])
    op.create_index("audit_by_cohort", "audit", ["cohort", "id"])
    if op.get_bind().dialect.name == "sqlite":
        for verb in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER audit_no_{verb} BEFORE {verb} ON audit "
                f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
            )
        return
    op.execute(
        "CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
    )
    op.execute(
        "CREATE TRIGGER audit_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON audit "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change()"
    )
