"""Completes the rows of the first release, so that nothing later need tell them apart."""

import sqlalchemy as sa
from alembic import op

from invevolve_services.store.conversions import completed, has_unlogged_sales

revision = "0004"
down_revision = "0003"

_COMPLETE = sa.text("UPDATE cohorts SET period = :period, rollout = :rollout WHERE name = :name")
_SETTLE = sa.text(
    "UPDATE submissions SET body = :none, sales_before = :none, checkpoint = false, "
    "state = CASE state WHEN 'standing' THEN 'settled' ELSE state END WHERE cohort = :name"
)


def upgrade() -> None:
    connection = op.get_bind()
    for row in map(dict, connection.execute(sa.text("SELECT * FROM cohorts")).mappings().all()):
        connection.execute(_COMPLETE, {"name": row["name"], **completed(row)})
        if has_unlogged_sales(row):
            connection.execute(_SETTLE, {"name": row["name"], "none": b""})
    op.drop_column("cohorts", "logged_version")
