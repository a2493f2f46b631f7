"""Applies a calibration profile to a testbed and to its open radios."""

import math
from collections.abc import Mapping
from dataclasses import replace

import msgspec

from sdrmaxlsp.backends import TWIN, is_simulated, traits_of
from sdrmaxlsp.calibration.profile import SAME_SETTING, Law, NodeProfile, Profile, read_profile
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.receivers import Quiet, nominal_trims
from sdrmaxlsp.controller.temperature import moved_far, read_temperatures_c
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Node
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.testbed.definition import MeasuredThresholds, Testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of
from sdrmaxlsp.testbed.rehearsal import rehearsed_run
from sdrmaxlsp.testbed.stamp import SAME_PLACE_M
from sdrmaxlsp.testbed.survey_use import OLD_AFTER_DAYS, asked_settings, today, with_checked_survey
from sdrmaxlsp.testbed.twin import twin_of
from sdrmaxlsp.testbed.unmeasured import require_link_pairs
from sdrmaxlsp.text import in_mhz, some

SETTINGS = ("driver", "serial", "frequency_hz", "sample_rate_hz", "tx_gain_db", "rx_gain_db")
"""What must be as it was when a radio was measured."""

_LAW_APART_DB = 3.0
_MOST_REFUSALS = 8


def load_profile(testbed: Testbed) -> Profile:
    """The profile that ``testbed.calibration`` names."""
    path = testbed.calibration
    if path is None or not path.exists():
        raise InputError(
            f"{testbed.label}: there is no calibration profile {path}; make it with "
            "`sdrmaxlsp calibrate profile`, or leave calibration out"
        )
    return read_profile(path)


def with_profile(testbed: Testbed, emulate: DeviceName | None = None) -> Testbed:
    """The testbed as a job uses it: survey checked, profile applied, and perhaps as its twin."""
    profile = load_profile(testbed) if testbed.calibration else None
    if profile:  # First, because a new profile brings a new survey.
        _require_channels(testbed, profile)
    testbed = with_checked_survey(testbed, backend_of(testbed, emulate), profile)
    require_link_pairs(testbed)
    if profile and testbed.calibration:
        name = testbed.calibration.name
        testbed = _on_scale(testbed, profile, name)
        if traits_of(profile.backend).real and traits_of(backend_of(testbed, emulate)).emulated:
            return _without_offsets(testbed, name)
        # A twin opens no radio, so nothing else would compare the gains.
        if emulate == TWIN and (changed := _at_other_gains(testbed, profile)):
            note = f"node {some(changed)}: the profile was made at other gains; calibrate again"
            testbed = replace(testbed, notes=[*testbed.notes, note])
    return twin_of(testbed) if emulate == TWIN else testbed


def for_job(testbed: Testbed, emulate: DeviceName | None) -> Testbed:
    """``with_profile``, and with what a rehearsal has to say of the lab."""
    if testbed.rss_mw is not None and (testbed.sim.alpha, testbed.sim.rss_1m_dbm) != (None, None):
        note = "the room is the one in [sim] rss, so alpha and rss_1m_dbm under [sim] are not used"
        testbed = replace(testbed, notes=list(dict.fromkeys([*testbed.notes, note])))
    return with_profile(rehearsed_run(testbed, emulate), emulate)


def _require_channels(testbed: Testbed, profile: Profile) -> None:
    """Before any radio opens, and not once a job has come to that channel."""
    listed_hz = testbed.radio.frequencies_hz
    if lacking := [hz for hz in listed_hz if not any(node.is_at(hz) for node in profile.nodes)]:
        raise InputError(
            f"the profile {testbed.calibration} lacks {in_mhz(lacking)}",
            remedy="run `sdrmaxlsp calibrate profile --save` again, or list only the channels "
            "that it has in frequencies_hz",
            place=testbed.label,
        )


def _without_offsets(testbed: Testbed, name: str) -> Testbed:
    """Emulated radios can stand in the real room, but the real ones' errors are not theirs."""
    if testbed.rss_mw is None:
        raise InputError(
            f"{name} is a profile of real radios, and emulated ones need a survey of their room; "
            "run `sdrmaxlsp survey --save` on the real radios, or rehearse with --emulate sim"
        )
    note = f"{name} is a profile of real radios, so the emulated ones run uncalibrated in its room"
    return replace(testbed, calibration=None, notes=list(dict.fromkeys([*testbed.notes, note])))


def _at_other_gains(testbed: Testbed, profile: Profile) -> list[str]:
    """The real radios whose stated gains are a decibel or more from the profile's."""
    measured = {node.node: node for node in profile.nodes if not is_simulated(node.driver)}
    return [
        node.name
        for node in testbed.nodes
        if (then := measured.get(node.name)) and node.radio == then.driver
        if any(
            now_db is not None and abs(now_db - getattr(then, key)) >= 1
            for key, now_db in asked_settings(testbed, node).items()
            if key.endswith("gain_db")
        )
    ]


def _on_scale(testbed: Testbed, profile: Profile, name: str) -> Testbed:
    """The testbed on its profile's scale, with what it leaves out of the law filled in."""
    channel, law_source, notes = testbed.channel, testbed.law_source, []
    if not profile.absolute and channel.noise_dbm != profile.noise_dbm:
        notes.append(
            f"{name} was made with noise_dbm = {profile.noise_dbm:g}, which sets its scale, so "
            f"the testbed's {channel.noise_dbm:g} is not used; calibrate again to change it"
        )
    channel = msgspec.structs.replace(channel, noise_dbm=profile.noise_dbm)
    thresholds = testbed.thresholds
    if law := profile.law:
        thresholds = MeasuredThresholds(f"the profile {name}", profile.threshold_table)
        if missing := {"alpha", "rss_1m_dbm"} - testbed.law_given:
            channel = msgspec.structs.replace(channel, **_rest_of_law(testbed, law, missing))
            law_source = "profile"
        apart_db = max(
            abs(channel.rss_1m_dbm - law.rss_1m_dbm - 10 * (channel.alpha - law.alpha) * decades)
            for decades in map(math.log10, law.span_m)
        )
        if apart_db > _LAW_APART_DB:
            notes.append(
                f"the testbed's own law is used, and is up to {apart_db:.0f} dB from the one in "
                f"{name} (alpha = {law.alpha:.2f}, rss_1m_dbm = {law.rss_1m_dbm:.1f}); delete "
                "alpha and rss_1m_dbm under [channel] to use the measured one"
            )
    then = {node.node: node.position_m for node in profile.nodes}
    if moved := [
        node.name
        for node in testbed.nodes
        if (now := node.position_m) and math.dist(then.get(node.name) or now, now) > SAME_PLACE_M
    ]:
        notes.append(
            f"node {some(moved)}: moved since {name} was made. The radios' offsets still hold, "
            "but its law is that of the old positions; calibrate again if the room is another"
        )
    measured = {node.node: node for node in profile.nodes if not traits_of(profile.backend).real}
    return replace(
        testbed,
        nodes=[_with_gains(testbed, node, measured.get(node.name)) for node in testbed.nodes],
        channel=channel,
        law_source=law_source,
        thresholds=thresholds,
        notes=list(dict.fromkeys([*testbed.notes, *notes])),
    )


def _rest_of_law(testbed: Testbed, law: Law, missing: set[str]) -> dict[str, float]:
    """With another α, the line turns about the middle of the measured span."""
    found = {"alpha": law.alpha, "rss_1m_dbm": law.rss_1m_dbm}
    if "alpha" not in missing:
        middle_db = 5 * math.log10(math.prod(law.span_m))
        found["rss_1m_dbm"] += (testbed.channel.alpha - law.alpha) * middle_db
    return {key: found[key] for key in missing}


def _with_gains(testbed: Testbed, node: Node, measured: NodeProfile | None) -> Node:
    if measured is None:
        return node
    gains_db = {"tx_gain_db": measured.tx_gain_db, "rx_gain_db": measured.rx_gain_db}
    return with_default_gains(testbed, node, measured.driver, gains_db)


def with_default_gains(
    testbed: Testbed, node: Node, driver: str, gains_db: Mapping[str, float]
) -> Node:
    """``node`` with these gains of a ``driver`` radio, wherever the testbed leaves the choice open.

    Emulation would otherwise choose gains afresh for each set of nodes and positions. Real radios
    get theirs from the testbed alone, in a rehearsal too.
    """
    if node.radio not in (driver, TWIN) or not is_simulated(node.radio):
        return node
    left_open = {
        key: gain_db
        for key, gain_db in gains_db.items()
        if getattr(node, key) is None and getattr(testbed.radio, key) is None
    }
    return msgspec.structs.replace(node, **left_open)


def differences(then: Mapping[str, object], now: Mapping[str, object]) -> list[str]:
    """How the settings in ``now`` differ from those of a measurement, in words."""
    found = []
    for key, value in now.items():
        before = then[key]
        if isinstance(value, int | float) and isinstance(before, int | float):
            if not math.isclose(value, before, rel_tol=SAME_SETTING, abs_tol=0.01):
                found.append(f"{key} is {value:g} and was {before:g}")
        elif value != before:
            found.append(f"{key} is {value!r} and was {before!r}")
    return found


def trim_of(node: NodeProfile) -> Trim:
    return Trim(
        from_db(node.full_scale_dbm),
        gains_db=node.gains_db,
        levels_db=node.levels_db,
        gain_jitter_db=node.gain_jitter_db or 0.0,
    )


def profile_trims(testbed: Testbed, radios: Radios) -> tuple[dict[int, Trim], list[str]]:
    """Each open radio's corrections on its channel, and warnings. Refuses other settings."""
    profile = load_profile(testbed)
    on_channel = {hz: profile.nearest(hz) for hz in set(map(radios.channel_of, radios.infos))}
    trims, refusals, then_c = {}, [], {}
    for number, info in radios.infos.items():
        name, measured = radios.name(number), on_channel[radios.channel_of(number)]
        if (node := measured.get(name)) is None:
            refusals.append(f"node {name}: not in the profile, which has {some(measured)}")
        elif changed := differences(
            msgspec.structs.asdict(node), {key: getattr(info, key) for key in SETTINGS}
        ):
            refusals.append(f"node {name}: {'; '.join(changed)}")
        else:
            trims[number], then_c[name] = trim_of(node), node.temperature_c
    if refusals:
        if (more := len(refusals) - _MOST_REFUSALS) > 0:
            refusals[_MOST_REFUSALS:] = [f"and {more} more nodes"]
        head = (
            f"{testbed.calibration} was made for other radios or settings; restore them, or run "
            "`sdrmaxlsp calibrate profile` again"
        )
        raise InputError("\n".join([head, *refusals]))
    return trims, _age_warnings(testbed, profile) + moved_far(
        then_c,
        read_temperatures_c(radios),
        f"since {testbed.calibration} was made",
        "let the radios warm up, or calibrate again",
    )


def run_trims(testbed: Testbed, radios: Radios, quiet: Quiet) -> tuple[dict[int, Trim], list[str]]:
    """The profile's corrections and warnings, or nominal ones if the testbed has no profile."""
    if testbed.calibration:
        return profile_trims(testbed, radios)
    return nominal_trims(radios.infos, quiet, from_db(testbed.channel.noise_dbm)), []


def _age_warnings(testbed: Testbed, profile: Profile) -> list[str]:
    days = (today() - profile.date).days
    if days > OLD_AFTER_DAYS:
        return [
            f"{testbed.calibration} is {days} days old, and radios and rooms drift; "
            "run `sdrmaxlsp calibrate check`, or calibrate again"
        ]
    if days < -1:
        return [f"{testbed.calibration} is dated {profile.date}, in the future; check the clocks"]
    return []
