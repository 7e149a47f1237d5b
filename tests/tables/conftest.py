from textwrap import dedent

import pytest

from invevolve.tables import ReadOptions, read_sales


@pytest.fixture
def save(tmp_path):
    def save(content, name="sales.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_sales(save(content), ReadOptions(**options))
