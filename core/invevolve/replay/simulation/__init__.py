"""The lost-sales model, replayed natively or in CPython."""
