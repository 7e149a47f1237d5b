"""The item table, and the terms that the sales may give too."""
