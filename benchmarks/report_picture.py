"""Makes docs/images/report.png: two parts of one report, side by side. Needs Chromium."""

import os
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from PIL import Image

import sdrmaxlsp
from sdrmaxlsp.testbed.layouts import generate
from sdrmaxlsp.views.html.files import report

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
PAGE = """<!DOCTYPE html>
<style>body { margin: 0; display: flex } iframe { border: 0; width: 50vw; height: 1170px }</style>
<iframe src="report.html"></iframe><iframe src="report.html#timeline"></iframe>"""


def main(folder):
    testbed = replace(
        generate("uniform", 14, seed=1, spacing_m=7.0), path=Path("generated-room.toml")
    )
    sdrmaxlsp.run(testbed, out=folder, protocol="guarded")
    report(folder)
    (folder / "both.html").write_text(PAGE)
    offline = "gpu quic background-networking component-update sync"
    flags = [f"--disable-{feature}" for feature in offline.split()]
    flags += ["--headless", "--no-first-run", "--hide-scrollbars", "--window-size=1760,1170"]
    flags += [f"--user-data-dir={folder / 'profile'}", f"--screenshot={folder / 'shot.png'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    page = (folder / "both.html").as_uri()
    subprocess.run(["chromium", *flags, page], check=True, capture_output=True)
    shot = Image.open(folder / "shot.png").convert("RGB")
    shot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
