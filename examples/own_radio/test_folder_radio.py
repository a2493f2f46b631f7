from pathlib import Path

from sdrmaxlsp.testing import RadioContract


class TestFolderRadio(RadioContract):
    testbed = Path(__file__).with_name("testbed.toml")
