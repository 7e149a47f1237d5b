"""Runs a policy over past periods: the compiler, the inventory model and the tuners."""
