"""Sales stop where stock runs out, so every replay starts by putting hidden demand back."""

from collections.abc import Sequence
from dataclasses import replace

from invevolve.cohort import Cohort, planned_features
from invevolve.cohort.history import SalesHistory
from invevolve.stockouts.reconstruction import Reconstruction, reconstruct


def with_true_demand(cohort: Cohort, infer: bool) -> tuple[Cohort, Reconstruction]:
    """The same cohort if there is nothing to put back, or if that has been done already."""
    found = reconstruct(cohort.history, cohort.known_ahead, proxy=infer)
    if found.history is cohort.history:
        return cohort, found
    planned = tuple(name for name in cohort.known_ahead if name in found.history.features)
    return replace(cohort, history=found.history, known_ahead=planned), found


def true_sales(history: SalesHistory, known_ahead: Sequence[str], infer: bool) -> SalesHistory:
    """As `with_true_demand`, for the features that an earlier epoch took as known ahead."""
    return reconstruct(history, planned_features(history, known_ahead), proxy=infer).history
