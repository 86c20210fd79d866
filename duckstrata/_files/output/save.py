"""Write results to a file, all or nothing."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from duckstrata._files.names import unique_names


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` only if the block succeeds."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {path.parent}")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".duckstrata-") as folder:
        scratch = Path(folder, path.name)
        yield scratch
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)


def write_parquet(tables: list[Any], path: Path) -> None:
    """Write the last of the results, since a Parquet file holds one table."""
    import pyarrow.parquet as pq

    table = tables[-1]
    pq.write_table(table.rename_columns(unique_names(table.column_names)), path, compression="zstd")
