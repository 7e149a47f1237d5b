"""The certified policies of other cohorts. Each lies in its epoch's summary, and goes with it."""

import json
from contextlib import suppress

import sqlalchemy as sa

from invevolve.deployment.library import load_entry
from invevolve.search.library import LibraryEntry
from invevolve_services.store import schema

SUMMARY_KEY = "library_entry"
_LATEST = 200


def entries(connection: sa.Connection, scope: str, cohort: str) -> tuple[LibraryEntry, ...]:
    """From the cohorts in `scope`, which is a name or the start of one and then `*`."""
    epochs, start = schema.epochs.c, scope.removesuffix("*")
    # Not LIKE, which SQLite matches in either letter case.
    named = sa.func.substr(epochs.cohort, 1, len(start)) if scope.endswith("*") else epochs.cohort
    query = (
        sa.select(epochs.summary)
        .where(named == start, epochs.cohort != cohort, epochs.state == "succeeded")
        .where(epochs.summary.contains(f'"{SUMMARY_KEY}"', autoescape=True))
        .order_by(epochs.finished_at.desc())
        .limit(_LATEST)
    )
    found = []
    for summary in connection.scalars(query):
        with suppress(ValueError, KeyError):  # an imported cohort's could hold anything
            found.append(load_entry(json.loads(summary)[SUMMARY_KEY]))
    return tuple(found)
