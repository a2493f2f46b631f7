"""``planned``: the nodes measure the room, and a leader among them broadcasts a frame.

Time passes in *periods*, which ``timetable`` lays out. In each, every sender makes a *call* alone,
and every receiver broadcasts a *report* of what it read, with its vote. The receiver for which a
majority votes is the *leader*, and makes the *plan* for the next period and for no other.
Start reading at ``Receiver.run``, and then at ``Leader.plan``.
"""

from sdrmaxlsp.protocols.planned.protocol import Planned

__all__ = ["Planned"]
