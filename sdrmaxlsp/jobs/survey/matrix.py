"""``sdrmaxlsp.matrix``: a testbed's or a survey's channel as an array."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sdrmaxlsp.backends import TWIN
from sdrmaxlsp.calibration.files.csvout import write_csv
from sdrmaxlsp.calibration.files.outputs import check_new, write_bytes
from sdrmaxlsp.calibration.files.pairs import read_pair_table
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.jobs.keywords import optional_path
from sdrmaxlsp.jobs.survey.keywords import MatrixKeywords, Of
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.records.verdicts import true_channel, true_instance
from sdrmaxlsp.results import JobResult, Row, as_json
from sdrmaxlsp.testbed.channels import require_one_channel
from sdrmaxlsp.testbed.definition import MAX_MEASURED_NODES, SimSettings, Testbed
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.testbed.profile import with_profile
from sdrmaxlsp.testbed.rows import RowReader
from sdrmaxlsp.testbed.unmeasured import require_pairs_among, require_whole
from sdrmaxlsp.text import in_mhz

_KINDS = ".npy", ".npz", ".mat", ".csv"


@dataclass(frozen=True)
class Matrix(JobResult):
    """A row for each sender and a column for each receiver. ``numpy.asarray`` takes it."""

    array: Floats
    """Of nodes: dBm, with NaN where there is no power. Of links: linear gains over the noise."""
    names: list[str]
    of: Of
    source: str
    """``measured``, or ``law`` if the path-loss law gave it."""
    warnings: list[str]
    out: Path | None = None

    @property
    def key(self) -> str:
        return "rss_dbm" if self.of == "nodes" else "gains"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.array, dtype)

    def to_dict(self) -> dict[str, Any]:
        about = {name: getattr(self, name) for name in ("of", "source", "names", "warnings")}
        plain: dict[str, Any] = as_json(
            about | {"out": self.out and str(self.out), self.key: self.array.tolist()}
        )
        return plain

    def rows(self) -> list[Row]:
        """One row for each entry that has a power."""
        return [
            {"tx": self.names[tx], "rx": self.names[rx], self.key: float(self.array[tx, rx])}
            for tx, rx in np.argwhere(np.isfinite(self.array)).tolist()
        ]

    def summary(self) -> str:
        unit = "dBm" if self.of == "nodes" else "linear gains over the noise"
        source = "from the path-loss law" if self.source == "law" else "measured"
        size = len(self.names)
        return f"{size} by {size} {self.of}, in {unit}, {source}; rows are the senders"


@takes(MatrixKeywords)
def matrix(given: MatrixKeywords) -> Matrix:
    """The channel of a testbed, or of a survey's table. No radio is opened.

    ``of="links"`` gives the gains that a central scheduler is handed. ``out`` ends in ``.npy``,
    ``.npz``, ``.mat`` or ``.csv``.
    """
    if path := optional_path(given.out):
        if path.suffix.lower() not in _KINDS:
            raise InputError(f"{path}: unknown kind of file; end the name in {', '.join(_KINDS)}")
        check_new(path, given.force)
    table = Path(given.source) if isinstance(given.source, str | Path) else None
    if table and table.is_file() and table.suffix.lower() != ".toml":
        if given.of == "links" or given.calibration or given.parameters:
            raise InputError(f"{table}: links and settings belong to a testbed; give its file")
        found = _of_table(table)
    else:
        testbed, options = prepare(given.source, given)
        require_one_channel(testbed)
        if options.parameters:
            raise InputError("--set: no protocol runs here; write TABLE.KEY, as channel.alpha")
        found = _of_testbed(with_profile(testbed, TWIN), given.of, given.seed)
    if path:
        _write(path, found)
    return replace(found, out=path)


def _of_table(path: Path) -> Matrix:
    table = read_pair_table(path, [])
    if len(channels_hz := sorted(table.frequencies_hz)) > 1:
        raise InputError(
            f"it is a survey of {in_mhz(channels_hz)}, and a matrix is of one channel",
            remedy=f"give its testbed, with --set radio.frequency_hz={channels_hz[0] / 1e6:.10g}e6",
            place=str(path),
        )
    ends = [*((pair.tx, pair.rx) for pair in table.pairs), *table.unmeasured]
    names = list(dict.fromkeys([*(tx for tx, _ in ends), *(rx for _, rx in ends)]))
    reader = RowReader(Path(), Places(str(path)))
    index = {name: number for number, name in enumerate(names)}
    power_mw = reader.matrix(reader.pair_table(SimSettings(rss=str(path)), index), index)
    require_whole(power_mw, names, str(path), table.surveyed)
    return Matrix(in_dbm(power_mw), names, "nodes", "measured", reader.notes)


def _of_testbed(testbed: Testbed, of: Of, seed: int) -> Matrix:
    source, notes = "law" if testbed.rss_mw is None else "measured", list(testbed.notes)
    if of == "links":
        if not testbed.links:
            raise InputError(f"{testbed.label}: there are no links; list them, or use --of nodes")
        instance, names = true_instance(testbed, seed), [link.name for link in testbed.links]
        return Matrix(instance.gains, names, of, source, notes)
    if len(testbed.nodes) > MAX_MEASURED_NODES:
        raise InputError(
            f"{testbed.label}: a matrix may have {MAX_MEASURED_NODES} nodes; use fewer"
        )
    require_pairs_among(testbed, None, "a matrix of nodes needs")
    nodes = np.arange(len(testbed.nodes))
    power_mw = true_channel(testbed, seed).received_mw(nodes, nodes)
    return Matrix(in_dbm(power_mw), list(testbed.index), of, source, notes)


def in_dbm(power_mw: Floats) -> Floats:
    """With NaN where there is no power."""
    return 10 * np.log10(np.where(power_mw > 0, power_mw, np.nan))


def _write(path: Path, found: Matrix) -> None:
    kind, content = path.suffix.lower(), io.BytesIO()
    if kind == ".csv":
        rows = ([name, *row] for name, row in zip(found.names, found.array.tolist(), strict=True))
        write_csv(path, ["tx\\rx", *found.names], rows)
        return
    named: dict[str, Any] = {found.key: found.array, "names": np.array(found.names)}
    if kind == ".mat":
        from scipy.io import savemat

        savemat(content, named)
    elif kind == ".npz":
        np.savez(content, **named)
    else:
        np.save(content, found.array)
    write_bytes(path, content.getvalue())
