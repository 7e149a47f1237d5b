"""The round-by-round search for better policies."""
