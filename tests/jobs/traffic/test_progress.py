"""The progress lines of a run with traffic."""

from sdrmaxlsp import traffic
from sdrmaxlsp.jobs.traffic.live import TrafficView
from support.cells import cells


def test_they_count_slots_and_packets(monkeypatch):
    shown = []
    monkeypatch.setattr(TrafficView, "_health", lambda _: "")
    step = TrafficView.step

    def step_and_show(view, one):
        step(view, one)
        shown.append((view._share(), view._lines()))

    monkeypatch.setattr(TrafficView, "step", step_and_show)
    testbed = cells(1, 1)
    testbed["nodes"][3]["y_m"] = 100.0
    traffic(testbed, protocol="tdma", arrivals="saturated", duration=10)
    share, (slots, packets, rate, _) = shown[4]
    assert (share, slots) == (0.4, "slot 4 of 10; Ctrl-C gives the result so far")
    assert packets == "packets: 4 sent, 2 decoded, 0.50 a slot"
    assert rate == "12.8 kb/s over 0.0 s of simulated time"
