import numpy as np
import pandas as pd
import pytest

from dyndemand.panel.team import Team
from dyndemand.readers.tables import Table, typed


class OneOfThree(Team):
    count = 3

    def __init__(self, rank):
        self.rank = rank


@pytest.mark.parametrize("kind", ["int64", "str", "category"])
def test_each_consumer_goes_to_one_process_whatever_the_file(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(typed, "_AT_ONCE", 100)
    lines = pd.DataFrame({"Card No": np.arange(900) % 90, "line": np.arange(900)})
    lines[:600].astype({"Card No": kind}).to_parquet(tmp_path / "1.parquet")
    lines[600:].to_csv(tmp_path / "2.csv", index=False)
    shares = [
        Table.read(tmp_path, "purchases", {"consumer": "card_no"}, team=OneOfThree(rank))
        for rank in range(3)
    ]
    assert sorted(np.concatenate([share.numbers("line") for share in shares])) == list(range(900))
    consumers = [len(share.ids("consumer").labels) for share in shares]
    assert sum(consumers) == 90
    assert min(consumers) > 15
