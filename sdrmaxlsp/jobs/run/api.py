"""``sdrmaxlsp.run``."""

from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.jobs.run.keywords import RunKeywords
from sdrmaxlsp.jobs.run.live import LiveView
from sdrmaxlsp.jobs.run.recording import launch, recorder_for
from sdrmaxlsp.records.result import Result


@takes(RunKeywords)
def run(given: RunKeywords) -> Result:
    """Schedule a testbed's links, and check the schedule on the air.

    ``protocol`` may also be a class. Real radios transmit without a question. Raises
    ``InputError`` for bad input and ``RunFault`` for a fault while running.
    """
    testbed, options = prepare(given.testbed, given)
    ask_to_transmit(testbed, options.emulate)
    return launch(testbed, options, recorder_for(testbed, options, given.out), [LiveView()])
