"""Seeded synthetic demand: 47 data sets over 15 domains, and the 470 workspaces cut from them."""

from invevolve.synthetic.data_set import DataSet, data_sets
from invevolve.synthetic.domains import Split
from invevolve.synthetic.workspace import HISTORY_DAYS, UNSEEN_DAYS, Workspace, workspaces

__all__ = [
    "HISTORY_DAYS",
    "UNSEEN_DAYS",
    "DataSet",
    "Split",
    "Workspace",
    "data_sets",
    "workspaces",
]
