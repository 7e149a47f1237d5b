"""Sales history: its shape, and where it comes from."""
