"""The testbed as the jobs that measure a room take it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sdrmaxlsp.backends import TWIN, traits_of
from sdrmaxlsp.calibration.files.reader.grid import MAX_LINES
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.inputs import with_settings
from sdrmaxlsp.testbed.channels import require_one_channel
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of
from sdrmaxlsp.testbed.profile import with_profile
from sdrmaxlsp.testbed.rehearsal import rehearsed
from sdrmaxlsp.testbed.twin import before_rehearsal

MAX_NODES = 1000


def load_for_measuring(
    source: TestbedSource,
    parameters: Mapping[str, object] | None = None,
    all_pairs: bool = False,
    *,
    channels: bool = False,
) -> Testbed:
    """A testbed whose survey and profile may both be still to come. See also ``prepare``."""
    testbed = with_settings(load_testbed(source, before_survey=True), parameters or {})
    if not channels:
        require_one_channel(testbed)
    if len(testbed.nodes) < 2:
        raise InputError(f"{testbed.label}: one node has nobody to hear; list at least two")
    if all_pairs and len(testbed.nodes) > MAX_NODES:
        raise InputError(
            f"{testbed.label}: {len(testbed.nodes)} nodes are over the survey's limit of "
            f"{MAX_NODES}; survey a part of the room"
        )
    pairs = len(testbed.nodes) * (len(testbed.nodes) - 1)
    if all_pairs and (rows := pairs * len(testbed.channels_hz)) >= MAX_LINES:
        raise InputError(
            f"{testbed.label}: all pairs on all channels make {rows:,} rows, which is more than a "
            "table may hold; use fewer nodes or channels"
        )
    return testbed


def room_to_measure(testbed: Testbed, emulate: DeviceName | None) -> Testbed:
    """Without the earlier survey, unless simulated radios need it as their room."""
    if traits_of(backend_of(testbed, emulate)).real:
        return replace(testbed, rss_mw=None, survey=None)
    testbed = rehearsed(testbed, emulate)
    if emulate == TWIN:
        return with_profile(testbed, emulate)
    if emulate or len(testbed.law_given) == 2:
        testbed = before_rehearsal(testbed)
    checked = with_profile(replace(testbed, calibration=None), emulate)
    return replace(checked, calibration=testbed.calibration, notes=testbed.notes)


def with_profile_if_any(
    testbed: Testbed, named: Path | None, emulate: DeviceName | None
) -> Testbed:
    """Apply the profile that the user ``named``, else the testbed's own if it is made by now."""
    if named or not testbed.calibration or testbed.calibration.exists():
        return with_profile(replace(testbed, calibration=named or testbed.calibration), emulate)
    note = f"{testbed.calibration} does not exist yet, so these readings are uncalibrated"
    return replace(testbed, calibration=None, notes=[*testbed.notes, note])
