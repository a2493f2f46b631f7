"""Says where in a testbed file something stands, for error messages."""

import re
from collections.abc import Callable


class Places:
    """Finds the line of a key. TOML parsers keep no positions, so this reads the text again."""

    def __init__(self, label: str, text: str = "") -> None:
        self.label = label
        self._lines: dict[tuple[str, str], int] = {}
        table = ""
        seen: dict[str, int] = {}
        for number, line in enumerate(text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)\s*([^\[\]=,{]+?)\s*\]", line):
                table = header[2].replace('"', "")
                self._lines.setdefault(("", table.split(".")[0]), number)
                if header[1] == "[[":
                    seen[table] = seen.get(table, 0) + 1
                    table = f"{table}.{seen[table]}"
                self._lines.setdefault((table, ""), number)
            elif key := re.match(r"""\s*["']?([^\s="'#{]+)["']?\s*=""", line):
                self._lines.setdefault((table, key[1]), number)
            elif not table and line.lstrip().startswith("{") and self._lines:
                array = next(name for owner, name in reversed(self._lines) if not owner)
                seen[array] = seen.get(array, 0) + 1
                self._lines[f"{array}.{seen[array]}", ""] = number

    def of(self, table: str, words: str = "") -> Callable[[str], str]:
        """A function from a key of ``table`` to its place. ``""`` is the top level."""
        words = words or (f"[{table}]" if table else "")

        def place(key: str) -> str:
            candidates = (table, key), (table, ""), ("", table.split(".")[0])
            line = next((self._lines[at] for at in candidates if at in self._lines), None)
            return ", ".join(filter(None, (self.label, f"line {line}" if line else "", words)))

        return place
