"""Datagrams come out whole and once, or not at all, whatever befalls their packets."""

import itertools

from hypothesis import given
from hypothesis import strategies as st

from sdrmaxlsp.agent.pipes.packing import HEADER_BYTES, Joiner, Packer
from sdrmaxlsp.wire.pipes import window_of

SIZES = st.lists(st.integers(0, 40) | st.integers(0, 1500), min_size=1, max_size=12)


@given(SIZES, st.integers(3, 40) | st.integers(3, 2000), st.randoms(use_true_random=True))
def test_loss_duplication_and_reordering(sizes, data_bytes, rng):
    packer, sent, spans = Packer(data_bytes, 60_000), {}, {}
    for size in sizes:
        mark = packer.add(datagram := rng.randbytes(size))
        sent[mark], spans[mark] = datagram, range(mark[0], packer.made)
        if rng.random() < 0.3:  # The newest packet is sent before it is full.
            packer.data(packer.made - 1)
    loss = rng.choice([0, 0, 0.02, 0.3])
    arriving = [n for n in range(packer.made) if rng.random() >= loss]
    arriving += rng.choices(arriving, k=len(arriving))
    rng.shuffle(arriving)

    joiner = Joiner(60_000)
    got = [one for number in arriving for one in joiner.take(number, packer.data(number))]
    whole = {mark for mark, span in spans.items() if {*span} <= {*arriving}}
    assert len(sent) == len(sizes)
    assert sorted(got) == sorted((mark, sent[mark]) for mark in whole)
    assert all(len(packer.data(number)) <= data_bytes for number in range(packer.made))


@given(SIZES)
def test_packets_are_filled(sizes):
    packer = Packer(300, 1000)
    for size in sizes:
        packer.add(bytes(size))
    assert all(len(packer.data(n)) >= 300 - HEADER_BYTES for n in range(packer.made - 1))


def test_packets_that_await_their_acknowledgement_leave_room_up_to_the_limit():
    packer = Packer(10, 4, most_waiting=2)
    for sent, taken in [((), 2), ((0,), 1), ((1, 2), 1), ((3,), 0)]:
        for number in sent:
            packer.data(number)
        assert sum(packer.add(bytes(8)) is not None for _ in range(9)) == taken


def test_a_packet_that_was_sent_never_changes_and_outlives_a_voided_removal():
    packer = Packer(100, 1)
    packer.add(b"one")
    first = packer.data(0)
    assert packer.add(b"no room") is None and packer.refused == 1
    packer.remove(0, slot=5)
    assert packer.add(b"two") == (1, 0)
    packer.confirm(5)
    packer.rewind(5)
    packer.confirm(9)
    assert packer.data(0) == first


def test_a_joiner_forgets_old_halves_and_still_takes_nothing_twice():
    packer, joiner, window = Packer(10, 60_000), Joiner(1), window_of(1)
    packer.add(b"12345678")
    assert joiner.take(0, packer.data(0))
    for _ in itertools.repeat(None, 3 * window):
        number = packer.add(bytes(16))[0]
        assert not joiner.take(number, packer.data(number))
    assert len(joiner._starts) <= 2 * window
    assert not joiner.take(0, packer.data(0))
