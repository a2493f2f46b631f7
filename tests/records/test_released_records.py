"""Records that release 0.1.0 made, one for each protocol. They are never edited."""

import gzip

import pytest

from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import replay
from support import STORED

RECORDS = sorted(STORED.with_name("released_records").glob("*.jsonl.gz"))


@pytest.mark.parametrize("packed", RECORDS, ids=lambda path: path.name.partition(".")[0])
def test_a_released_record_replays_as_reproduced(packed, tmp_path):
    (tmp_path / "record.jsonl").write_bytes(gzip.decompress(packed.read_bytes()))
    record = Record(tmp_path)
    found = replay(record)
    assert record.header.versions["sdrmaxlsp"] == "0.1.0"
    assert found.difference is None
    assert found.feasible and found.selected == record.result.selected
