"""Tuning a policy's parameters on past days."""
