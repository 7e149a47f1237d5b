"""Costs are itemised and kept only where their epoch ordered, and requests are known by content."""

import sqlalchemy as sa
from alembic import op

from invevolve_services.store.conversions import unbook_unordered

revision = "0007"
down_revision = "0006"

_AMOUNTS = {
    "costs": ("waste", "ordering", "reference_waste", "reference_ordering"),
    "periods": ("waste", "reference_waste"),
}


def upgrade() -> None:
    for table, name, kind, default in (
        *((table, name, sa.Double, "0") for table, names in _AMOUNTS.items() for name in names),
        ("requests", "digest", sa.Text, ""),
        ("replicas", "generation", sa.Integer, "1"),
        ("cohorts", "logged_version", sa.Integer, "0"),
    ):
        op.add_column(table, sa.Column(name, kind, nullable=False, server_default=default))
    op.execute("UPDATE cohorts SET logged_version = sales_version")
    connection = op.get_bind()
    for name in connection.scalars(sa.text("SELECT name FROM cohorts")).all():
        unbook_unordered(connection, name)
