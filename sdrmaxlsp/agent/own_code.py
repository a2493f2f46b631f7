"""Writes a class or function that was given from Python as a module that stands alone.

Agents, a sweep's workers and a run's record all need a protocol as a file, and one from a notebook
has none. A script's own file will not do either, since loading it would run the script.
"""

import ast
import dis
import inspect
import linecache
import sys
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any


class NotPortable(Exception):
    """Says what keeps the code from being written out."""


def module_source(thing: Any) -> str:
    """``thing``, what it uses from its own module, and imports for the rest."""
    writer = _Writer(thing.__module__)
    writer.define(thing)
    source = "\n\n".join([*writer.parts, f"__protocol__ = {thing.__name__}"]) + "\n"
    copies: dict[str, Any] = {"__name__": __name__}
    try:
        exec(compile(source, thing.__name__, "exec", dont_inherit=True), copies)
    except Exception as error:
        raise NotPortable(f"it does not load by itself ({error!r})") from error
    for original in writer.defined:
        if _facts(original) != _facts(copies[original.__name__]):
            raise NotPortable(f"{original.__name__} was changed after it was defined")
    return source


class _Writer:
    def __init__(self, home: str) -> None:
        self.parts: list[str] = []
        self.defined: list[Any] = []
        self._home = home
        self._bound: dict[str, object] = {}

    def define(self, thing: Any) -> None:
        self._bound[thing.__name__] = thing
        self.defined.append(thing)
        text = _definition(thing)
        visible = dict(getattr(sys.modules.get(thing.__module__), "__dict__", {}))
        visible |= {base.__name__: base for base in getattr(thing, "__bases__", ())}
        for function in _functions(thing):
            visible |= function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
        for name in dict.fromkeys(_free_names(compile(text, "", "exec", dont_inherit=True))):
            if name in visible and not name.startswith("__"):
                self._bind(name, visible[name])
        self.parts.append(text)

    def _bind(self, name: str, value: Any) -> None:
        if name in self._bound:
            if self._bound[name] is not value:
                raise NotPortable(f"it uses two things named {name}")
            return
        module, own_name = getattr(value, "__module__", ""), getattr(value, "__name__", "")
        if module == self._home and (inspect.isclass(value) or inspect.isfunction(value)):
            if self._bound.setdefault(own_name, value) is not value:
                raise NotPortable(f"it uses two things named {own_name}")
            if not any(value is done for done in self.defined):
                self.define(value)
            line = "" if name == own_name else f"{name} = {own_name}"
        elif inspect.ismodule(value):
            line = f"import {own_name} as {name}"
        elif module and getattr(sys.modules.get(module), own_name, None) is value:
            public = sys.modules[module.partition(".")[0]]
            module = public.__name__ if vars(public).get(own_name) is value else module
            line = f"from {module} import {own_name} as {name}"
        else:
            line = f"{name} = {_literal(name, value)}"
        self._bound[name] = value
        if line:
            self.parts.append(line.removesuffix(f" as {name}") if name == own_name else line)


def _literal(name: str, value: object) -> str:
    try:
        if ast.literal_eval(repr(value)) == value:
            return repr(value)
    except (ValueError, SyntaxError):
        pass
    raise NotPortable(f"it uses {name}, a {type(value).__name__} made outside it")


def _functions(thing: Any) -> list[FunctionType]:
    members = vars(thing).values() if inspect.isclass(thing) else [thing]
    plain = (getattr(member, "__func__", member) for member in members)
    return [one for one in plain if inspect.isfunction(one)]


def _definition(thing: Any) -> str:
    """A notebook's cells are in ``linecache``, where ``inspect`` does not look for a class."""
    starts = {(f.__code__.co_filename, f.__code__.co_firstlineno) for f in _functions(thing)}
    own = getattr(sys.modules.get(thing.__module__), "__file__", None)
    files = sorted({file for file, _ in starts}) or ([own] if own else [*linecache.cache][::-1])
    for file in files:
        lines = linecache.getlines(file)
        text = "".join(lines)
        try:
            nodes = list(ast.walk(ast.parse(text))) if thing.__name__ in text else []
        except SyntaxError:
            continue
        for node in nodes:
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == thing.__name__:
                first = min(part.lineno for part in [node, *node.decorator_list])
                last = node.end_lineno or first
                if not starts or any(at == file and first <= n <= last for at, n in starts):
                    return textwrap.dedent("".join(lines[first - 1 : last])).rstrip()
    raise NotPortable(f"Python has kept no source for {thing.__name__}")


def _free_names(code: CodeType) -> Iterator[str]:
    stored = set()
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME":
            stored.add(step.argval)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval not in stored:
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _free_names(step.argval)


def _facts(value: Any) -> object:
    """What must be the same in a copy: plain attributes, defaults, and the constants in code."""
    value = getattr(value, "__func__", value)
    if inspect.isfunction(value):
        numbers = {x for x in value.__code__.co_consts if isinstance(x, int | float)}
        return value.__name__, numbers, repr(value.__defaults__)
    if inspect.isclass(value):
        own = {k: v for k, v in vars(value).items() if not k.startswith("__")}
        return {k: v.__name__ if inspect.isclass(v) else _facts(v) for k, v in own.items()}
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)
