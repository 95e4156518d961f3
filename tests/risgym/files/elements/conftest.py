import pytest

from risgym import load_element


@pytest.fixture
def typed(tmp_path):
    """Read a table whose lines are parted by spaces."""

    def read(text, **options):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n"))
        return load_element(tmp_path / "table.csv", **options)

    return read
