"""Testbeds with several channels."""

CHANNELS_HZ = 2405e6, 2425e6, 2450e6
LAW = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -55}
MATCHING_GAINS = {"usrp": {"tx_gain_db": 59.75}}
"""At this gain a B210 sends what a Pluto does by default."""


def rivals(radios=("sim",) * 6, channels_hz=CHANNELS_HZ, **tables):
    """Links a, b and c side by side, of which one channel holds only one."""
    names = [link + end for link in "abcdefgh" for end in "12"]
    gains = MATCHING_GAINS if len(set(radios)) > 1 else {}
    nodes = [
        {"node": name, "x_m": 2 * (n % 2), "y_m": 0.5 * (n // 2), "radio": radio}
        | gains.get(radio, {})
        for n, (name, radio) in enumerate(zip(names, radios, strict=False))
    ]
    links = [{"link": k, "tx": k + "1", "rx": k + "2"} for k in "abcdefgh"[: len(radios) // 2]]
    radio = {"frequencies_hz": list(channels_hz), **tables.pop("radio", {})}
    return {"nodes": nodes, "links": links, "channel": LAW, "radio": radio, **tables}
