"""Radii, shift margins, the gate rule and certificates."""
