"""A survey that repeats follows the room, and its file is whole at every moment."""

import gzip

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp import InputError, load_testbed
from sdrmaxlsp.jobs.survey.meter import Meter
from support.survey_rooms import save


@pytest.fixture
def lab(tmp_path):
    """From 5 to 8 s, a → b lies under the floor."""
    rows = "0,a,b,-60\n5,a,b,-130\n8,a,b,-60\n20,a,b,-60\n"
    (tmp_path / "walk.csv").write_text(f"time_s,tx,rx,rss_dbm\n{rows}")
    return save(tmp_path, 3, sim={"rss_over_time": "walk.csv"})


def test_it_follows_a_fade_and_the_testbed_then_replays_it(lab):
    result = sdrmaxlsp.survey(lab, every=1, duration=10, save=True)
    recording = result.recording
    np.testing.assert_allclose(recording.times_s - recording.times_s[0], range(10), atol=0.01)
    faded = recording.rss_dbm[:, 0, 1] < -100
    assert faded.sum() == 3 and np.allclose(recording.rss_dbm[~faded, 0, 1], -60, atol=0.5)
    assert np.ptp(recording.rss_dbm[:, 1, 0]) < 1
    saved = load_testbed(lab)
    assert saved.sim.rss_over_time == "rss_over_time.csv.gz"
    assert len(saved.recordings.moving.times_s) == 60
    assert len(result.plot().axes) == 3
    assert "no longer names it" in " ".join(sdrmaxlsp.survey(lab, save=True).warnings)


def test_an_interruption_keeps_the_rounds_so_far(lab, monkeypatch):
    path, lines = lab.with_name("rss_over_time.csv.gz"), []

    def glance(meter):
        lines.append(gzip.decompress(path.read_bytes()).count(b"\n"))
        if len(lines) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Meter, "glance", glance)
    about = sdrmaxlsp.survey(lab, every=1, duration=100, save=True).to_dict()["over_time"]
    assert lines == [7, 13, 19] and (about["rounds"], about["complete"]) == (3, False)


def test_an_interval_that_is_too_short_is_said(lab):
    assert (
        "longer than --every"
        in sdrmaxlsp.survey(lab, every=0.01, duration=1, save=True).warnings[-1]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": 1}, "both --every and --duration"),
        ({"every": float("nan"), "duration": 1}, "in seconds"),
        ({"every": 0.1, "duration": 1e5}, "more than a table may hold"),
        ({"every": 1, "duration": 2, "over_time": "lab.toml"}, "not a survey over time"),
    ],
)
def test_a_recording_that_cannot_work_is_refused_at_once(lab, monkeypatch, options, cause):
    monkeypatch.chdir(lab.parent)
    with pytest.raises(InputError, match=cause):
        sdrmaxlsp.survey(lab, **options)
    assert not lab.with_name("rss.csv").exists()
