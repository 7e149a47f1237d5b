"""Two calls of the step for which the compiler has code of its own."""


def view(values: list[float], start: int, length: int) -> list[float]:
    """Compiled, it neither copies nor checks."""
    return values[start : start + length]


def anywhere(condition: bool) -> bool:
    """Compiled, whether it holds for any of the sets of values that are replayed at once."""
    return condition
