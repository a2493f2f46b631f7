"""What the result of every job can do: be JSON, be a table, and show itself in a notebook."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

import msgspec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
Width = Literal["column", "page"]
"""Of a figure in a two-column paper."""
NUMBERS = ".plot.csv"
"""Ends the name of a figure's table. A plain ``walk.csv`` beside ``walk.png`` may be the data."""


class Viewer(Protocol):
    """What draws results. It lies in a layer above them."""

    def plot(self, result: "JobResult", width: Width) -> "Figure": ...
    def save(self, result: "JobResult", name: str | os.PathLike[str], width: Width) -> None: ...
    def as_html(self, result: "JobResult") -> str: ...


class JobResult:
    """A base for structs and dataclasses. Its picture is registered in ``views.figures``."""

    __slots__ = ()
    viewer: ClassVar[Callable[[], Viewer]]
    """Loads the viewer. The package sets it, as it is imported."""

    def to_dict(self) -> dict[str, Any]:
        """The same object that ``--json`` prints."""
        plain: dict[str, Any] = as_json(self)
        return plain

    def rows(self) -> list[Row]:
        """The result as a table of flat dicts, which ``pandas.DataFrame`` takes."""
        return [{k: v for k, v in self.to_dict().items() if not isinstance(v, dict | list)}]

    def summary(self) -> str:
        """The result in a line."""
        return type(self).__name__

    def plot(self, width: Width = "page") -> "Figure":
        """A matplotlib figure of the result, for one ``column`` of a paper or the ``page``."""
        return JobResult.viewer().plot(self, width)

    def save_plot(self, path: str | os.PathLike[str], width: Width = "page") -> None:
        """Write that figure as ``NAME.png``, ``.pdf`` or ``.svg``, with ``NAME.plot.csv``."""
        JobResult.viewer().save(self, path, width)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows())

    def _repr_html_(self) -> str:
        return JobResult.viewer().as_html(self)


def as_json(value: object) -> Any:
    """``value`` as strict JSON would give it back: a number that is not finite becomes None."""
    return msgspec.json.decode(encode_json(value))


def encode_json(value: object) -> bytes:
    try:
        return msgspec.json.encode(value)
    except UnicodeEncodeError:
        return msgspec.json.encode(_as_unicode(msgspec.to_builtins(value)))


def _as_unicode(value: object) -> object:
    """A path that the locale cannot decode holds lone surrogates, which JSON cannot."""
    if isinstance(value, str):
        return value.encode(errors="surrogateescape").decode(errors="backslashreplace")
    if isinstance(value, dict):
        return {_as_unicode(key): _as_unicode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_unicode(item) for item in value]
    return value
