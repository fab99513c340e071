import pytest

from desim.io import ReadOptions, read_sheet


@pytest.fixture
def sheet_of(tmp_path):
    """Write text or bytes to a file and read it."""

    def read(content, name="t.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(path, ReadOptions(**options))

    return read


@pytest.fixture
def column_of(sheet_of):
    """A sheet with these cells in a column ``x``."""

    def read(*cells, separator=",", **options):
        rows = [f'k{separator}"{cell}"\n' for cell in cells]
        return sheet_of("".join([f"id{separator}x\n", *rows]), **options)

    return read
