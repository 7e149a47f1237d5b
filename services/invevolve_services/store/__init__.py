"""The scheduler's state, in SQLite or PostgreSQL. Each change is one audited transaction."""
