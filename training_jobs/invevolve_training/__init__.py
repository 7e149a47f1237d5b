"""Trains the policy writer, and rolls it out."""
