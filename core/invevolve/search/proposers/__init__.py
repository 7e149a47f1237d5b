"""Things that write candidate policies."""
