"""``sdrmaxlsp.doctor``."""

from sdrmaxlsp.console import make_console
from sdrmaxlsp.jobs.doctor.examine import examine_machine, examine_testbed
from sdrmaxlsp.jobs.doctor.findings import Diagnosis
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.testbed.file import TestbedSource
from sdrmaxlsp.testbed.opening import DeviceName


def doctor(testbed: TestbedSource = None, *, emulate: DeviceName | None = None) -> Diagnosis:
    """Check a testbed's radios, and give the remedy for each that fails.

    Each radio transmits in turn, at data power or less, without a question. A radio that fails
    raises nothing: see ``healthy`` and ``findings``. With neither argument, only this machine's
    libraries are checked.
    """
    if testbed is None and emulate is None:
        return examine_machine()
    lab, options = prepare(testbed, {"emulate": emulate}, lambda _: "doctor()")
    with make_console(stderr=True).status("starting") as status:
        return examine_testbed(lab, options.emulate, status.update)
