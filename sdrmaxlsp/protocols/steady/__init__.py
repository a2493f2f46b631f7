"""``steady``: a repeating frame of feasible sets, mended as queues and the room change.

Each position in the frame is a *place*, and the links that send in it are its *members*. A *period*
is some frames and then control slots; ``timetable`` lists them. Start reading at ``Sender.run``.
In ``fixed``, which carries users' data, places do not follow demand.
"""

from sdrmaxlsp.protocols.steady.protocol import Steady

__all__ = ["Steady"]
