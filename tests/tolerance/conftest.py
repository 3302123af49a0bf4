import pytest


@pytest.fixture
def table(tmp_path):
    """Write a table whose rows are separated by ' | ', and return its path."""

    def table(text, encoding="utf-8"):
        path = tmp_path / "stack.csv"
        path.write_text(text.replace(" | ", "\n") + "\n", encoding=encoding)
        return path

    return table
