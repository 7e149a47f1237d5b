"""A3C and E2E. Only `problem` can be imported without torch."""
