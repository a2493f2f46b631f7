"""``sdrmaxlsp.run``: the job of ``sdrmaxlsp run``, from Python."""

import os
from typing import Any

from sdrmaxlsp.experiment.result import Result, RunOptions
from sdrmaxlsp.experiment.run import execute
from sdrmaxlsp.experiment.testbed_file import TestbedSource, load_testbed
from sdrmaxlsp.model.options import check_table


def run(testbed: TestbedSource = None, **options: Any) -> Result:
    """Run one experiment."""
    if isinstance(options.get("protocol"), os.PathLike):
        options["protocol"] = os.fspath(options["protocol"])
    return execute(load_testbed(testbed), check_table(options, RunOptions, lambda _: "run()"))
