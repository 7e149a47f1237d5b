"""How systems mark an order line that no longer stands."""

import re

import numpy as np

from invevolve.arrays import Floats
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import NO_VALUE, is_numeric, number_of_text
from invevolve.tables.roles.table import Table

CANCELLED = r"cancel|\bvoid|storn|annul|anulad|reject|declin|fail|abandon"
REFUNDED = r"refund|return|restock|erstatt|retour"
# Such as "partially refunded" or "not returned".
QUALIFIED = r"part|^no[nt]\b"


def counts_units(table: Table, column: Column) -> bool:
    if not is_numeric(column) or re.search(r"date|(\b|_)(at|on)$", column.name, re.I):
        return False
    is_named = re.search("qty|quantity|units", column.name, re.I)
    return bool(is_named or (np.abs(number_of_text(table, column)[0]) > 1).any())


def called_off(table: Table, column: Column, quantity: Floats) -> Floats:
    """How much of each line a column such as "Cancelled" takes back: by a yes, date or number."""
    if counts_units(table, column):
        amounts = np.abs(np.nan_to_num(number_of_text(table, column)[0]))
        return np.minimum(amounts[column.codes], quantity.clip(0))
    stands = column.matches(rf"{NO_VALUE}|^(false|no|n|f|nein|non|falsch|faux|not .*|[0\W]+)$")
    return np.where(stands, 0, quantity.clip(0))
