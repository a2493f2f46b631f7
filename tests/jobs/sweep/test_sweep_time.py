"""A sweep shows what each protocol spends beside what it reaches."""

import sdrmaxlsp
from sdrmaxlsp.views.sweep_labels import cell, shown_metrics


def test_slots_keep_their_panel_beside_many_measures_of_quality(tmp_path):
    options = {"links": 3, "seeds": 2, "packets": 2, "jobs": 1, "plot": False, "out": tmp_path}
    swept = sdrmaxlsp.sweep(protocol=["maxlsp", "csma"], **options)
    assert shown_metrics(swept.tables)[-3:] == ["delivery", "slots", "slots_on_air"]
    assert cell(swept.rows()[0], "slots_on_air") == f"{swept.rows()[0]['slots_on_air']:,.0f}"
    assert swept.plot().axes[-1].get_title("left") == "slots"


def test_traffic_shows_the_share_spent_on_control(tmp_path):
    options = {"links": 3, "seeds": 1, "duration": 300, "jobs": 1, "plot": False, "out": tmp_path}
    swept = sdrmaxlsp.sweep(load=0.3, protocol=["steady", "tdma"], **options)
    assert shown_metrics(swept.tables)[-1] == "control_share"
