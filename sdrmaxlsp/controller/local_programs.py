"""A user's programs in the user's own process, on devices that agents hold.

There they can use a notebook's variables and a debugger, and nothing that befalls that process can
leave a device on.
"""

from collections.abc import Mapping, Sequence
from functools import partialmethod
from typing import Any

from sdrmaxlsp.agent import radio_calls
from sdrmaxlsp.agent.limited_radio import FACES
from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.controller.radios import Radios, Transport
from sdrmaxlsp.errors import SlotVoided
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import Radio, RadioSpec
from sdrmaxlsp.wire import messages as m


class LocalPrograms(Transport):
    """One service with every radio, each of which stands in for one of the ``agents``."""

    def __init__(self, agents: Radios, protocols: Sequence[LoadedProtocol]) -> None:
        self.services = [list(agents.specs)]
        self._agents = agents
        self._service = RadioService(self._open_bank, protocols)

    def exchange(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        return {0: self._service.handle(requests[0])}

    def close(self) -> None:
        self._agents.transport.close()

    def _open_bank(self, specs: Sequence[RadioSpec]) -> RadioBank:
        if failures := self._agents.open():
            self._agents.raise_for(failures)
        return RadioBank({spec.index: _stand_in(self._agents, spec.index) for spec in specs}, specs)


def _ask(agents: Radios, node: int, call: m.CallRadio) -> m.RadioCalled:
    """What is voided is not repeated here, since only the caller knows whether it can be."""
    replies = agents.transport.exchange({agents.service_of[node]: call})
    match list(replies.values()):
        case [m.RadioCalled() as answer]:
            return answer
        case [m.Voided(problem)]:
            raise SlotVoided.of(problem.at(agents.name(node)))
    agents.raise_for({s: reply for s, reply in replies.items() if type(reply) is m.Failed})


def _stand_in(agents: Radios, node: int) -> Radio:
    """It has samples and a clock just if the agent's radio has."""

    def call(radio: Radio, method: str, *values: object, **named: object) -> Any:
        types = radio_calls.signatures()[method]
        named = dict(zip(types, values, strict=False)) | named
        arguments = {name: radio_calls.pack(value) for name, value in named.items()}
        answer = _ask(agents, node, m.CallRadio(node, method, arguments))
        radio.info = answer.info
        return radio_calls.unpack(answer.value, types["return"])

    first = _ask(agents, node, m.CallRadio(node, "mute", {}))
    kinds = [kind for kind in FACES if kind.__name__ in first.kinds]
    methods = {name: partialmethod(call, name) for name in radio_calls.signatures()}
    # The agent closes the device when it is released.
    own = {"info": first.info, "close": lambda _: None}
    radio: Radio = type("StandIn", (*kinds, Radio), methods | own)()
    return radio
