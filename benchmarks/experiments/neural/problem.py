"""What the networks are given. They run in another Python, and return orders, never costs."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.experiments.workspace import HeldBack
from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.forecasters.signals import signals_of

COMPETITORS = ("A3C", "E2E")
_LEAST_SCALE = 0.5


def arrays_of(workspaces: Sequence[HeldBack]) -> dict[str, Floats]:
    """A row per workspace. All must have one SKU, and the same days and terms."""
    rows = [_observed(workspace) for workspace in workspaces]
    setting, terms = workspaces[0].unseen, workspaces[0].cohort.terms[0]
    return {
        **{name: np.array([row[name] for row in rows]) for name in rows[0]},
        "history_days": np.array(workspaces[0].past.periods),
        "start": np.array(setting.window.start),
        "lead_time": np.array(terms.lead_time),
        "penalty": np.array(terms.lost_sale_cost / terms.holding_cost),
    }


def _observed(workspace: HeldBack) -> dict[str, Floats]:
    """Each day's context is what a policy may read that morning, in units of a usual day."""
    cohort = workspace.unseen.cohort
    signals, days = signals_of(cohort), np.arange(cohort.periods)
    daily = {name: table[0, :-1] for name, table in signals.running.items()}
    scale, ahead = np.maximum(daily["level_slow"], _LEAST_SCALE), np.arange(cohort.horizon)
    plans = (
        cohort.history.feature(name, cohort.periods + cohort.horizon)[0]
        for name in cohort.known_ahead
    )
    context = [
        daily["level_fast"] / scale - 1,
        daily["level_medium"] / scale - 1,
        np.sqrt(daily["dispersion"] / scale),
        signals.multipliers.known(days, cohort.horizon)[0] - 1,
        *(plan[days[:, None] + ahead] for plan in plans),
        np.eye(7)[cohort.history.weekdays(cohort.periods)],
    ]
    return {
        "demand": cohort.history.demand[0],
        "scale": scale,
        "context": np.column_stack(context),
        "opening": workspace.unseen.opening.on_hand[0],
    }


def competitor_orders(workspaces: Sequence[HeldBack], python: Path, seed: int) -> dict[str, Floats]:
    """Each competitor's orders over the warm-up and the unseen days."""
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "problem.npz"), Path(folder, "orders.npz")
        np.savez(given, allow_pickle=False, **arrays_of(workspaces))
        command = [python.absolute(), "-m", f"{__package__}.train", given, answer, str(seed)]
        try:
            subprocess.run(list(map(str, command)), check=True, cwd=Path(__file__).parents[3])
        except (OSError, subprocess.CalledProcessError) as error:
            raise InputError(f"{python} could not train A3C and E2E: {error}") from None
        with np.load(answer) as orders:
            return {name: orders[name].astype(float) for name in COMPETITORS}
