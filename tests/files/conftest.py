import re

import pytest

import duckstrata


@pytest.fixture
def load(con, tmp_path):
    def read(content, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = " ".join(duckstrata.load(con, "t", tmp_path / name, **options))
        return [row[-1] for row in con.execute("FROM t").fetchall()]

    read.has_note = lambda pattern: re.search(pattern, read.notes)
    return read
