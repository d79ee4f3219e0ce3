"""Tell a file's format from its bytes, unpack it, and read each table in it as a grid."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alloc_env.checks import MAX_FILE_BYTES
from alloc_env.errors import InputError, notice, shortened
from alloc_env.files import FilePath, errors_prefixed_with, open_archive, read_bytes
from alloc_planner.history.files.frames import frame_grid
from alloc_planner.history.files.table import Grid, check_size
from alloc_planner.history.files.text import text_grid
from alloc_planner.history.files.workbooks import workbook_grid
from alloc_planner.history.options import Options

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet")
_ZIP, _GZIP, _PARQUET, _XLS = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_TOO_LARGE = f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB"


def read_grids(path: FilePath, options: Options) -> Iterator[tuple[str, Grid]]:
    """Yield the table at `path`, or each of those in an archive, after the name of its source."""
    with errors_prefixed_with(path):
        members = _unpacked(read_bytes(path))
    for member, data in members.items():
        source = f"{path}/{member}" if member else str(path)
        with errors_prefixed_with(source):
            if data.startswith((_ZIP, _XLS)):
                grid = workbook_grid(data, options)
            elif data.startswith(_PARQUET) and data.endswith(_PARQUET):
                grid = frame_grid(_parquet_frame(data), options)
            else:
                grid = text_grid(data, options)
        yield source, grid


def _unpacked(data: bytes) -> dict[str, bytes]:
    """Return the bytes of each table in a zip, by name.

    Any other file is returned under the name "", and without its gzip compression.
    """
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
            if len(data) > MAX_FILE_BYTES:
                raise InputError(_TOO_LARGE)
        if not data.startswith(_ZIP):
            return {"": data}
        with open_archive(data) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return {"": data}
            return {name: archive.read(name) for name in _tables_in(archive)}
    except InputError:
        raise
    except Exception as error:  # each kind of compression has errors of its own
        raise InputError(f"a damaged or encrypted archive or workbook: {error!s:.100}") from None


def _tables_in(archive: zipfile.ZipFile) -> list[str]:
    """Return the sorted names of the tables in `archive`, or the name of its only file."""
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    files = sorted(name for name in files if not PurePosixPath(name).name.startswith("."))
    tables = [name for name in files if name.lower().endswith(_TABLE_SUFFIXES)]
    if not tables and len(files) != 1:
        raise InputError(f"the archive has no CSV, TSV, workbook or Parquet: {shortened(files, 5)}")
    if tables and len(files) > 1:
        notice(f"Reading {len(tables)} of the archive's {len(files)} files: {shortened(tables, 5)}")
    return tables or files


def _parquet_frame(data: bytes) -> pd.DataFrame:
    """Return the table in the Parquet file `data`. Refuse one that is damaged or too large."""
    from pyarrow import parquet

    try:
        facts = parquet.read_metadata(pa.BufferReader(data))
        check_size(facts.num_rows * facts.num_columns)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        if size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE)
        # Text is stored once however often it repeats, so it is measured before it is spelt out.
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=range(facts.num_columns))
        table = file.read(use_threads=False)
        size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
        if size > MAX_FILE_BYTES:
            raise InputError(_TOO_LARGE)
        return table.to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"a damaged Parquet file: {error!r:.100}") from None


def _text_bytes(chunk: Any) -> int:
    """Return how many bytes the texts of one Arrow `chunk` take when spelt out; 0 for numbers."""
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
