"""Demand that stock-outs hid, estimated from the periods before each one."""

from invevolve.stockouts.reconstruction import reconstruct

__all__ = ["reconstruct"]
