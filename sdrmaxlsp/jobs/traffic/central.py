"""Puts a central scheduler's packets on the air, slot by slot."""

from collections import Counter
from functools import partial

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.api import NOTE_BYTES
from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.slot import Emission, Listening


def run_central(
    radios: Radios, testbed: Testbed, start: m.Start, dispatcher: Dispatcher, tally: Tally
) -> None:
    senders, receivers = testbed.senders.tolist(), testbed.receivers.tolist()

    def send(slot: int, chosen: dict[int, tuple[float, int]]) -> list[int]:
        # As for programs, no packet gets out of a node that sends for two links at once.
        uses = Counter(senders[link] for link in chosen)
        emissions = {
            (tx := senders[link]): Emission(
                start.trims[tx].gain_for(level_db, radios.infos[tx]),
                Payload(link, number, bytes(NOTE_BYTES)) if uses[tx] == 1 else None,
                form=start.form,
            )
            for link, (level_db, number) in chosen.items()
        }
        senders_of = {
            receivers[link]: senders[link]
            for link in chosen
            if uses[senders[link]] == 1 and receivers[link] not in emissions
        }
        radios.key(emissions, slot)
        heard = radios.listen(Listening("packet", form=start.form), senders_of)
        return [packet.link for packet in heard.packets.values()]

    def admit(step: Step) -> None:
        requests = {radios.service_of[node]: m.Admit(step.slot, []) for node in senders}
        for move in step.moves:
            if move[0] == steps.REMOVED:
                requests[radios.service_of[senders[move[1]]]].moves.append(move)
        for _, reply in sorted(radios.take_step(requests).items()):
            dispatcher.admit(step, reply.moves)

    tally.publish(Step(-1, False))
    while (slot := tally.next_slot(tally.last_slot + 1, tally.last_slot)) is not None:
        if tally.pause_is_due():
            radios.mute()
            tally.between()
        chosen = dispatcher.choose(slot)
        radios.clock.tick()
        step = dispatcher.settle(slot, radios.until_whole(partial(send, slot, chosen)))
        if start.piped:
            admit(step)
        tally.publish(step)
    radios.mute()
