"""``sdrmaxlsp.tune``."""

import msgspec

from sdrmaxlsp.backends import TWIN
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.tune.keywords import TuneKeywords
from sdrmaxlsp.jobs.tune.search import Search
from sdrmaxlsp.jobs.tune.verdict import Tuning, judge
from sdrmaxlsp.progress import progress_bars
from sdrmaxlsp.testbed.definition import Tuned
from sdrmaxlsp.testbed.profile import for_job
from sdrmaxlsp.testbed.save import check_savable, save_keys


@takes(TuneKeywords)
def tune(given: TuneKeywords) -> Tuning:
    """Find the paper's two constants that give the most links in this room.

    ``target`` is the wanted chance of a wholly feasible schedule, checked on ``runs`` fresh seeds
    of the testbed's simulated twin. No radio is opened.
    """
    testbed, options = prepare(given.testbed, given)
    if options.parameters:
        raise InputError(
            f"--set {next(iter(options.parameters))}: tune chooses the protocol's constants; set "
            "a key of the testbed, such as channel.beta_db"
        )
    home = check_savable(testbed) if given.save else None
    testbed = for_job(testbed, TWIN)
    search = Search.on(testbed, options, execute, given.seed)
    with progress_bars() as progress:
        # Each candidate takes up to this many runs, and the search decides how many there are.
        search.on_run = lambda done: progress("runs", done, -(-done // given.runs) * given.runs)
        tuning = judge(testbed, search, given.target, given.runs)
    if home and tuning.reached:
        found = tuning.tuned.separation, tuning.tuned.affectance_budget
        tuned = Tuned(*found, given.target, given.duplex, given.power, testbed.layout_digest)
        save_keys(home, {"tuned": _table(tuned, testbed.tuned)})
        return msgspec.structs.replace(tuning, saved=str(home))
    if home:
        tuning.warnings.append("nothing was saved")
    return tuning


def _table(new: Tuned, before: Tuned | None) -> dict[str, object]:
    """``[tuned]`` with the new constants, and under it those of every other variant."""
    earlier = (before, *before.others) if before else ()
    kept = [one for one in earlier if (one.duplex, one.power) != (new.duplex, new.power)]
    table, *others = (
        {key: value for key, value in msgspec.structs.asdict(one).items() if key != "others"}
        for one in (new, *kept)
    )
    return table | {"others": others} if others else table
