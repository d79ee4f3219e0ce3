"""Turn a DataFrame into a grid of text cells."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alloc_planner.history.files.table import Grid, check_size
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.cells import Texts


def frame_grid(frame: pd.DataFrame, options: Options) -> Grid:
    """Return the cells of `frame` as text, below its header as line 0.

    Its index becomes the first column, unless that only counts the rows.
    """
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, name)).strip() for name in frame.columns], axis=1)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(frame.size)
    columns = [
        pa.concat_arrays([pa.array([str(name).strip()]), _as_texts(values, options.decimal)])
        for name, values in frame.items()
    ]
    lines = np.arange(len(frame) + 1)
    return Grid(columns or [pa.repeat("", len(lines))], lines, headed=True)


def _as_texts(values: pd.Series, decimal: str | None) -> Texts:
    """Return `values` as texts, blank where missing, with numbers in the `decimal` mark."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if values.dtype.kind in "iuf":  # Arrow writes numbers much faster than pandas
        texts = pa.array(values, from_pandas=True).cast(pa.string())
        texts = pc.replace_substring(texts, ".", decimal or ".")
    else:
        spelt = values.astype(str).to_numpy(object)
        texts = pa.array(spelt, pa.string(), mask=values.isna().to_numpy())
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    return pc.utf8_trim_whitespace(texts.fill_null(""))
