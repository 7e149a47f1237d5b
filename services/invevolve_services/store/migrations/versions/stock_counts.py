"""The stock that came with orders is kept, to mark stock-outs."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("orders", sa.Column("stock_date", sa.Text, nullable=False, server_default=""))
    op.create_table(
        "counts",
        sa.Column("cohort", sa.Text, primary_key=True),
        sa.Column("date", sa.Text, primary_key=True),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
