"""The largest tables that are read. Each limit is checked before the memory is spent."""

from invevolve.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_WORKBOOK_BYTES = 2**30
MAX_MAPPING_BYTES = 4 * 2**20
MAX_SHEET_CELLS = 50_000_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 50_000
MAX_SKUS = 200_000
MAX_PERIODS = 20_000
MAX_VALUES = 400_000_000


def check_limit(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source}: {count:,} {what} is over the limit of {limit:,}")
