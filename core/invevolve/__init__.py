"""Evolve, certify and export readable ordering policies for lost-sales inventory.

What the manual does not show being imported may change between releases.
"""

from typing import TYPE_CHECKING, Any

from invevolve.errors import InputError, PolicyError

if TYPE_CHECKING:
    from invevolve.api import BacktestResult, Evolution, backtest, evolve, order, plan, simulate
    from invevolve.epoch.settings import Seams

__all__ = [
    "BacktestResult",
    "Evolution",
    "InputError",
    "PolicyError",
    "Seams",
    "backtest",
    "evolve",
    "order",
    "plan",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `invevolve --help` need not wait for NumPy and pandas.
    if name not in __all__:
        raise AttributeError(f"module 'invevolve' has no attribute {name!r}")
    from invevolve import api

    return getattr(api, name)
