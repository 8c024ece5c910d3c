import io

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

from mqrlr.storage.parquet_parts import write_joined


@pytest.mark.parametrize("lengths", [[3], [5, 1, 40], [70] * 20])
def test_joined_parts_read_as_one_table_and_keep_their_statistics(tmp_path, lengths):
    rng, parts, tables = np.random.default_rng(0), [], []
    for number, length in enumerate(lengths):
        times = pd.date_range("2025", periods=length, freq="h", tz="UTC")
        table = pd.DataFrame({"site": f"sité {number}", "time": times, "mw": rng.random(length)})
        table.to_parquet(content := io.BytesIO(), row_group_size=16, use_dictionary=["site"])
        parts.append(content.getbuffer())
        tables.append(table)
    write_joined(parts, path := tmp_path / "whole.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(path), pd.concat(tables, ignore_index=True))
    last = pd.read_parquet(path, filters=[("site", "=", f"sité {len(lengths) - 1}")])
    pd.testing.assert_frame_equal(last, tables[-1])
    assert parquet.read_metadata(path).num_rows == sum(lengths)
    assert parquet.read_metadata(path).row_group(0).column(0).statistics.min == "sité 0"
