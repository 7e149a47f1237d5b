"""The paper's three experiments. See docs/experiments.md."""
