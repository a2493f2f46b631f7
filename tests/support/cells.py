"""Testbeds of short links in clusters. Within a cluster only one link can send at a time."""


def cells(*sizes, **tables):
    """Clusters 1 km apart. The capacity at equal rates is the links over the largest cluster."""
    nodes, links = [], []
    for cell, size in enumerate(sizes):
        for k in range(size):
            name = f"{'abcdefgh'[cell]}{k}"
            for end, y_m in (("tx", 0.0), ("rx", 2.0)):
                nodes.append({"node": name + end, "x_m": 1000.0 * cell + 0.1 * k, "y_m": y_m})
            links.append({"link": name, "tx": name + "tx", "rx": name + "rx"})
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -55}
    return {"format": 1, "nodes": nodes, "links": links, "channel": channel, **tables}
