"""Which releases can work side by side.

A message's new field is lost on an older reader without a word, and so is a stored one. A release
that adds such a field raises the generation. A scheduler then starts only once the other services
have its generation, and changes no cohort while an older scheduler lives.
"""

GENERATION = 2


def health_name(generation: int) -> str:
    """A service answers health checks under this name for each generation up to its own."""
    return f"generation-{generation}"
