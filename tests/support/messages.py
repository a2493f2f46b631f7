"""Finds the messages in the source, so that tests can hold every one to account."""

import ast
import re
from typing import NamedTuple

from support import ROOT

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
GAP = "\0"


class Message(NamedTuple):
    file: str
    line: int
    text: str
    """With ``GAP`` for each value that is filled in."""

    def is_in(self, said):
        return bool(re.search(".*".join(map(re.escape, self.text.split(GAP))), said, re.S))

    def __repr__(self):
        return f"{self.file}:{self.line}: {self.text.replace(GAP, '…')}"


def messages(*patterns, holding=r"--"):
    """Each text with a space in it, but for docstrings, in which ``holding`` is found."""
    for path in sorted({path for pattern in patterns for path in ROOT.glob(pattern)}):
        if re.search(holding, source := path.read_text()):
            for line, text in _texts(ast.parse(source)):
                if " " in text and re.search(holding, text):
                    yield Message(path.relative_to(ROOT).as_posix(), line, text)


def _texts(node):
    if isinstance(node, ast.JoinedStr):
        yield node.lineno, "".join(p.value if type(p) is ast.Constant else GAP for p in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)
