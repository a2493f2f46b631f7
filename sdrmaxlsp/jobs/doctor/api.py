"""``sdrmaxlsp.doctor``."""

from sdrmaxlsp.console import make_console
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.doctor.examine import examine_machine, examine_testbed
from sdrmaxlsp.jobs.doctor.findings import Diagnosis
from sdrmaxlsp.jobs.doctor.keywords import DoctorKeywords
from sdrmaxlsp.jobs.doctor.saving import examine_and_save
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare


@takes(DoctorKeywords)
def doctor(given: DoctorKeywords) -> Diagnosis:
    """Check a testbed's radios, and give the remedy for each that fails.

    Each radio transmits in turn, at data power or less, without a question. A radio that fails
    raises nothing: see ``healthy`` and ``findings``. With neither argument, only this machine's
    libraries are checked.

    ``save`` tries gains that match and do not clip, which may raise a weak radio to the power of
    the rest. If the lab is healthy with them, they are written on each node of the testbed's file.
    """
    if given.testbed is None and given.emulate is None and not given.save:
        return examine_machine()
    testbed, _ = prepare(given.testbed, given)
    ask_to_transmit(testbed, given.emulate)
    examine = examine_and_save if given.save else examine_testbed
    with make_console(stderr=True).status("starting") as status:
        return examine(testbed, given.emulate, status.update)
