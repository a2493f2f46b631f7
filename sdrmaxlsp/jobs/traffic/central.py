"""Puts a central scheduler's packets on the air, slot by slot."""

from collections import Counter

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.protocols.api import NOTE_BYTES
from sdrmaxlsp.protocols.steps import Frame
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.wire import messages as m


def run_central(
    radios: Radios, testbed: Testbed, start: m.Start, dispatcher: Dispatcher, tally: Tally
) -> None:
    senders, receivers = testbed.senders.tolist(), testbed.receivers.tolist()
    keyed: set[int] = set()

    def send(slot: int, chosen: dict[int, tuple[float, int]]) -> list[int]:
        gains_db = {
            (tx := senders[link]): start.trims[tx].gain_for(level_db, radios.infos[tx])
            for link, (level_db, _) in chosen.items()
        }
        # As for programs, no packet gets out of a node that sends for two links at once.
        uses = Counter(senders[link] for link in chosen)
        whole = {link: number for link, (_, number) in chosen.items() if uses[senders[link]] == 1}
        frames = radios.split(
            {senders[n]: Frame(n, p, bytes(NOTE_BYTES)) for n, p in whole.items()}
        )
        parts = radios.split(gains_db)
        orders = {
            s: m.Carry(slot, parts.get(s, {}), frames.get(s, {})) for s in keyed | parts.keys()
        }
        keyed.clear()
        keyed.update(parts)
        radios.ask(orders, m.Done)
        pairs = radios.split(
            {receivers[n]: senders[n] for n in whole if receivers[n] not in gains_db}
        )
        replies = radios.ask(
            {s: m.Fetch(slot, list(part.items())) for s, part in pairs.items()}, m.Fetched
        )
        return [frame.link for reply in replies.values() for frame in reply.frames]

    def keep(slot: int) -> Step:
        chosen = dispatcher.choose(slot)
        radios.clock.tick()
        if radios.may_gap:
            return dispatcher.settle(
                slot, radios.without_gaps(lambda: send(slot, chosen), lambda: keyed)
            )
        return dispatcher.settle(slot, send(slot, chosen))

    tally.publish(Step(-1, False))
    while (slot := tally.next_slot(tally.last_slot + 1)) is not None:
        if tally.pause_is_due():
            radios.ask(dict.fromkeys(keyed, m.Unkey()), m.Unkeyed)
            tally.between()
        tally.publish(keep(slot))
    radios.ask(dict.fromkeys(keyed, m.Unkey()), m.Unkeyed)
