import pandas as pd
import pytest

from alloc_bench import read_history


@pytest.fixture
def history_of(tmp_path):
    """Read each text or DataFrame as a CSV file of its own."""

    def reader(*contents, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
            path.write_text(text, "utf-8")
        return read_history(paths, **options)

    return reader
