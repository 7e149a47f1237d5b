"""Seeded synthetic demand: 47 data sets over 15 domains, and the 470 workspaces cut from them."""

from invevolve.synthetic.data_set import data_sets
from invevolve.synthetic.workspace import HISTORY_DAYS, workspaces

__all__ = ["HISTORY_DAYS", "data_sets", "workspaces"]
