"""Policies as text: validation, identity, baselines and export."""
