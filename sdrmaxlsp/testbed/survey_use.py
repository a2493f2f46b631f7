"""Checks, at each use, that a testbed's survey still holds for it."""

import datetime
import math
from dataclasses import replace

import msgspec

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.calibration.profile import Profile
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Node
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.testbed.channels import lacking_hz
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.stamp import SurveyStamp
from sdrmaxlsp.text import in_mhz, some

OLD_AFTER_DAYS = 30
_MOST_MOVED_M = 0.5
_AGAIN = "run `sdrmaxlsp survey --save` again"


def today() -> datetime.date:
    return datetime.datetime.now(datetime.UTC).date()


def asked_settings(testbed: Testbed, node: Node) -> dict[str, float | None]:
    """What a survey must find again of one node. None is the driver's default."""
    radio = testbed.radio
    return {
        "tx_gain_db": radio.tx_gain_db if node.tx_gain_db is None else node.tx_gain_db,
        "rx_gain_db": radio.rx_gain_db if node.rx_gain_db is None else node.rx_gain_db,
        "frequency_mhz": radio.frequency_hz / 1e6,
        "sample_rate_mhz": radio.sample_rate_hz / 1e6,
    }


def with_checked_survey(testbed: Testbed, backend: str, profile: Profile | None) -> Testbed:
    """Refuse a survey of another room, and note the doubts about one that may still serve."""
    stamp, rss_mw = testbed.survey, testbed.rss_mw
    if stamp is None or rss_mw is None or stamp.doubts is not None:
        return testbed
    if traits_of(backend).real and stamp.air:
        raise InputError(
            f"{testbed.label}: {stamp.name} was surveyed on {stamp.backend} radios, and says "
            f"nothing of the real room; {_AGAIN}, without --emulate"
        )
    if stamp.surveyed and max(stamp.moved_m.values(), default=0) > _MOST_MOVED_M:
        raise InputError(
            f"{testbed.label}: {_moves(stamp)} since the survey in {stamp.name}, which no longer "
            f"holds; {_AGAIN}, restore the positions, or leave [sim] rss out"
        )
    require_surveyed_channels(testbed, stamp)
    live = traits_of(backend).real or (traits_of(backend).emulated and stamp.air == "law")
    doubts = survey_doubts(testbed, stamp, profile, live)
    notes = [f"{stamp.name} may be stale: {doubt}; {_AGAIN}" for doubt in doubts]
    measured = traits_of(stamp.backend).real
    if measured and stamp.date is None:
        notes.append(f"the date in {stamp.name} cannot be read; write it like {today()}")
    elif measured and stamp.date and (today() - stamp.date).days > OLD_AFTER_DAYS:
        notes.append(
            f"{stamp.name} is {(today() - stamp.date).days} days old, and rooms change; "
            f"`sdrmaxlsp calibrate check --against {stamp.name}` tells by how much"
        )
    sim, rooms_mw = testbed.sim, testbed.rooms_mw
    if stamp.air:
        stamp = replace(stamp, shadowing_db=sim.shadowing_db)
        sim = msgspec.structs.replace(sim, shadowing_db=0.0)
    if profile and profile.anchor != "noise" and profile.scale_id == stamp.calibration:
        # The model has one noise level, so each receiver is referred to it. No SINR changes.
        rss_mw = rss_mw * _noise_scales(testbed, profile, testbed.radio.frequency_hz)
        rooms_mw = {hz: mw * _noise_scales(testbed, profile, hz) for hz, mw in rooms_mw.items()}
    stamp = replace(stamp, doubts=doubts)
    notes = [*testbed.notes, *notes]
    return replace(testbed, survey=stamp, sim=sim, rss_mw=rss_mw, rooms_mw=rooms_mw, notes=notes)


def require_surveyed_channels(testbed: Testbed, stamp: SurveyStamp) -> None:
    """A pair's power on one channel says little of that on another."""
    if stamp.channels_hz and (
        lacking := lacking_hz(testbed.radio.frequencies_hz, stamp.channels_hz)
    ):
        raise InputError(
            f"the survey in {stamp.name} lacks {in_mhz(lacking)}",
            remedy=f"{_AGAIN}, or list only the channels that it has in frequencies_hz",
            place=testbed.label,
        )


def _noise_scales(testbed: Testbed, profile: Profile, channel_hz: float) -> list[float]:
    own_dbm = {name: node.noise_dbm for name, node in profile.nearest(channel_hz).items()}
    return [from_db(profile.noise_dbm - own_dbm.get(n, profile.noise_dbm)) for n in testbed.index]


def survey_doubts(
    testbed: Testbed, stamp: SurveyStamp, profile: Profile | None, live: bool
) -> list[str]:
    """What has changed. On ``live`` radios noise_dbm sets the scale; in a twin it asks what if."""
    found = (
        _moves(stamp),
        _other_settings(testbed, stamp),
        _other_scale(testbed, stamp, profile, live),
        "it is of one channel" * (live and len(testbed.channels_hz) > 1 and not testbed.rooms_mw),
    )
    return list(filter(None, found))


def _moves(stamp: SurveyStamp) -> str:
    return some(
        f"node {what} has moved by {metres:.2g} m" if metres < math.inf else f"node {what} is new"
        for what, metres in sorted(stamp.moved_m.items(), key=lambda item: -item[1])
    )


def _other_settings(testbed: Testbed, stamp: SurveyStamp) -> str:
    def shown(value: float | None) -> str:
        return "the default" if value is None else f"{round(value, 3):.10g}"

    changes: dict[str, list[str]] = {}
    for node in testbed.nodes:
        now = asked_settings(testbed, node)
        for key, then in stamp.settings.get(node.name, {}).items():
            listed = key == "frequency_mhz" and testbed.radio.frequencies_hz
            if not listed and shown(now[key]) != shown(then):
                change = f"{key} is {shown(now[key])} and was {shown(then)}"
                changes.setdefault(change, []).append(node.name)
    return some((f"{text} at {some(names, 3)}" for text, names in changes.items()), 3)


def _other_scale(testbed: Testbed, stamp: SurveyStamp, profile: Profile | None, live: bool) -> str:
    if stamp.noise_dbm is None:
        unknown = profile and profile.absolute and stamp.surveyed
        return "it is not known to be on the scale of the profile's reference" if unknown else ""
    if profile:
        made = "with another profile" if stamp.calibration else "uncalibrated"
        return f"it was made {made}" if stamp.calibration != profile.scale_id else ""
    if live and stamp.calibration:
        return "it was made with a profile, and these radios have none"
    if (live or stamp.calibration) and abs(stamp.noise_dbm - testbed.channel.noise_dbm) > 0.05:
        return f"its scale has noise_dbm = {stamp.noise_dbm:g}"
    return ""
