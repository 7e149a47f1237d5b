"""Demand that stock-outs hid, estimated from the days before each one."""

from invevolve.stockouts.reconstruction import Reconstruction, reconstruct

__all__ = ["Reconstruction", "reconstruct"]
