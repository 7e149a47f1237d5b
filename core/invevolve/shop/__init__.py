"""The shop that orders are played in: its state, the events, one step and the ledger."""
