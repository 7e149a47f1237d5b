"""Sales stop where stock runs out, so every replay starts by putting hidden demand back."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.stockouts import Reconstruction, reconstruct


def with_true_demand(cohort: Cohort, infer: bool) -> tuple[Cohort, Reconstruction]:
    """The same cohort if there is nothing to put back, or if that has been done already."""
    found = reconstruct(cohort.history, cohort.known_ahead, proxy=infer)
    if found.history is cohort.history:
        return cohort, found
    planned = tuple(name for name in cohort.known_ahead if name in found.history.features)
    return replace(cohort, history=found.history, known_ahead=planned), found


_known: WeakKeyDictionary[SalesHistory, tuple[object, SalesHistory | None]] = WeakKeyDictionary()


def true_sales(history: SalesHistory, known_ahead: Sequence[str], infer: bool) -> SalesHistory:
    """The history with its demand put back, worked out once for as long as it lives."""
    key = tuple(known_ahead), infer
    if (kept := _known.get(history)) is None or kept[0] != key:
        found = reconstruct(history, known_ahead, proxy=infer).history
        # An entry that held its own key would never be let go.
        kept = _known[history] = key, None if found is history else found
    return kept[1] or history
