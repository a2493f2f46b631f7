"""An acknowledgement may say too little, but never that a lost packet arrived."""

from hypothesis import given
from hypothesis import strategies as st

from sdrmaxlsp.protocols.resend import ACK_BYTES, _read, _write

RUNS = st.lists(st.tuples(st.booleans(), st.integers(1, 300)), max_size=30)


@given(st.lists(st.booleans()) | RUNS.map(lambda runs: [x for x, n in runs for _ in range(n)]))
def test_what_is_read_is_the_start_of_what_was_written(fates):
    note = _write(fates)
    read = [fate for fate, _ in zip(_read(note), range(len(fates) + 200), strict=False)]
    assert len(note) == ACK_BYTES
    assert read[: len(fates)] == fates[: len(read)]
    assert not any(read[len(fates) :])
    assert len(read) >= min(len(fates), 20)


def test_a_long_period_with_few_losses_is_told_whole():
    fates = [True] * 900 + [False] * 3 + [True] * 2000
    assert list(_read(_write(fates))) == fates
