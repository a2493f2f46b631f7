"""Benches, helpers and stored files that tests share."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STORED = Path(__file__).with_name("format1")
"""Files as release 0.1.0 wrote them. They are never edited."""
