"""The code that runs in the worker process and its children. Callers never import it."""
