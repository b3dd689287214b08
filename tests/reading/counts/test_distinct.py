import numpy as np
import pandas as pd

from confload.reading.counts import placing


def test_each_place_is_matched_once_however_many_rows_it_has(eastbound, monkeypatch):
    sizes, match = [], placing.match_counts

    def counted(counts, *rest):
        sizes.append(len(counts.table))
        return match(counts, *rest)

    monkeypatch.setattr(placing, "match_counts", counted)
    places = pd.DataFrame({"x": [450_100, 450_500], "y": 4_600_002, "volume": [5, 7]})
    days = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=1200)})
    counts = places.merge(days, how="cross").assign(speed=np.arange(2400) / 7)
    assert eastbound(counts, select="mean") == [5, None, 7]
    assert sizes == [2]
