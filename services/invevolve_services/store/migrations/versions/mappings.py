"""A cohort keeps the mapping of its tables."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("cohorts", sa.Column("mapping", sa.Text, nullable=False, server_default=""))
