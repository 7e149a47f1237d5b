import pytest

from invevolve.cohort.receipts import NOT_YET
from invevolve.errors import InputError
from tests.tables.samples import daily, warned

HEADER = "sku,ordered_on,quantity,due_date,received_on,received\n"
GOOD = "A,2023-12-30,20,2024-01-01,2024-01-03,10\nB,2024-01-02,6,2024-01-04,,0\n"
LINES = [[0, 1], [-2, 1], [0, 3], [2, NOT_YET], [20, 6], [10, 0]]


@pytest.fixture
def with_receipts(read, save):
    return lambda text: read(daily("sku,demand", "A,1", "B,1"), receipts=save(text, "r.csv"))


def columns(history):
    return [column.tolist() for column in vars(history.receipts).values()]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + GOOD,
        "\n".join(",".join(row.split(",")[::-1]) for row in (HEADER + GOOD).splitlines()),
        """\
        PO;Status;Order date;Item;Qty;UoM;Promised;Goods receipt;Qty received
        P1;Closed;30.12.2023;A;2;Pack of 10;01.01.2024;03.01.2024;1
        P2;Cancelled;31.12.2023;A;5;EA;01.01.2024;;
        ;;;B;5;EA;;;
        P3;Open;02.01.2024;B;6;EA;04.01.2024;;
        """,
    ],
)
def test_lines_by_period(with_receipts, text):
    assert columns(with_receipts(text)) == LINES


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("A,2024-01-02,5,2024-01-04,2024-01-01,5", "received before they were ordered"),
        ("A,2024-01-02,5,2024-01-04,,5", "or on no date"),
        ("A,2024-01-02,-5,2024-01-04,2024-01-04,-5", "without a quantity above 0"),
        ("A,2024-01-02,5,2024-01-04,2024-01-04,-5", "with a negative receipt"),
        ("A,2024-01-02,5,,2024-01-04,5", "or a due date"),
        ("Z,2024-01-02,5,2024-01-04,2024-01-04,5", "not in the sales"),
    ],
)
def test_a_line_that_makes_no_sense_is_left_out_aloud(with_receipts, line, cause):
    history = with_receipts(HEADER + GOOD + line)
    assert columns(history) == LINES and warned(history, "receipts: 1 row", cause, "row 4")


def test_a_table_without_the_dates_is_refused(with_receipts):
    with pytest.raises(InputError, match="no received_on column"):
        with_receipts("sku,ordered_on,quantity,due_date\nA,2024-01-01,2,2024-01-03")
