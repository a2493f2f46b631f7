"""``sdrmaxlsp.run``: the job of ``sdrmaxlsp run``, from Python."""

import os
from typing import Any

from sdrmaxlsp.jobs.run.recording import launch, recorder_for
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed


def run(
    testbed: TestbedSource = None, *, out: str | os.PathLike[str] | None = None, **options: Any
) -> Result:
    """Schedule a testbed's links, and check the schedule on the air.

    ``testbed`` is a TOML file, a mapping laid out like one, a ``Testbed``, or None for the
    built-in lab. ``out`` is a folder for the run record. The other keywords are those of the
    command: ``protocol``, ``duplex``, ``power``, ``constants``, ``parameters``, ``transport``,
    ``emulate``, ``every_slot``, ``optimum``, ``optimum_seconds``, ``packets``, ``captures`` and
    ``seed``. Real radios transmit without a question.

    Raises ``InputError`` for bad input and ``RunFault`` for a fault while running.
    """
    plain = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in options.items()}
    checked = check_table(plain, RunOptions, lambda _: "run()")
    lab = load_testbed(testbed)
    return launch(lab, checked, recorder_for(lab, checked, out))
