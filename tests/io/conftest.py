import pytest

import bayeslabels as bl

pytest.register_assert_rewrite("tests.io.helpers")


@pytest.fixture
def read(tmp_path):
    """Read a table from some text or bytes, as if they were a file."""

    def from_contents(contents, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return bl.read_table(path, **options)

    return from_contents


@pytest.fixture(params=range(6))
def case(request):
    """Each of six drawn tables, with one change to make in it."""
    from tests.io.helpers import Case

    return Case(request.param)
