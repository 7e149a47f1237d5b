"""Evolve, certify and export readable ordering policies for lost-sales inventory."""
