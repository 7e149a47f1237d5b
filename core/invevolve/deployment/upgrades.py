"""Brings a stored result up to today's format as it is read. Nothing else knows the old ones."""

from typing import Any

from invevolve.cohort.forecast import PLAIN

Document = dict[str, Any]


def _from_1(epoch: Document) -> None:
    """It had one forecaster, whose level was the medium average of every period."""
    for sku in epoch["skus"]:
        if model := sku.pop("model", None):
            sku["models"] = {PLAIN: model}
    epoch["shared"] = {PLAIN: {"fast_weight": 0, "medium_weight": 1, "demand_as_it_is": True}}


def _from_2(epoch: Document) -> None:
    """The service target was the whole epoch's."""
    for sku in epoch["skus"]:
        sku["target_fill_rate"] = epoch.get("target_fill_rate") or 0.0


def _from_3(epoch: Document) -> None:
    """No level adapted, and a forecaster's name alone said what it was made of."""
    members = {"trees": {"trees": 1}, "blend": {"trees": 0.5}, "given": {"given": 1}}
    for name, shared in epoch.get("shared", {}).items():
        shared |= {"adaptive_weight": 0, "members": members.get(name, {})}


_UPGRADES = (_from_1, _from_2, _from_3)
FORMAT = len(_UPGRADES) + 1


def upgraded(epoch: Document, found: int) -> Document:
    for upgrade in _UPGRADES[found - 1 :]:
        upgrade(epoch)
    return epoch
