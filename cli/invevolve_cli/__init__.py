"""The `invevolve` command: arguments and wiring only."""
