"""Reads a user's file as text, however it was encoded."""

import codecs
import logging
import re
import stat
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from sdrmaxlsp.calibration.errors import InputError

MAX_FILE_BYTES = 64 << 20
BLOCK_BYTES = 1 << 16
_SAMPLE_BYTES = 1 << 20
_GZIP, _PIECE_BYTES = b"\x1f\x8b", 4096
_RECORDED_ROW = re.compile(rb"\d+\.\d+,.+,.+,-?\d+\.\d+")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1250", "cp1253")
_RARE_CODE_PAGES = ("cp1254", "mac_roman", "cp850", "koi8_r", "cp866", "euc_jp")
_USUAL_HANGUL_FINALS = (0, 1, 4, 8, 16, 17, 21)  # none, k, n, l, m, p, ng
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY = re.compile("[\udc80-\udcff]")


def read_text(path: Path) -> str:
    """The file's text, with ``\\n`` line ends and no byte-order mark."""
    return decode(read_bytes(path), path)[0]


def read_bytes(path: Path) -> bytes:
    """The file's content, refused at once if it is over the size limit."""
    return b"".join(_stored(path))


def _stored(path: Path) -> Iterator[bytes]:
    """In pieces, since one read would first take the memory of the whole limit."""
    size = 0
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; name a file in it")
        if status.st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                while size <= MAX_FILE_BYTES and (piece := file.read(1 << 16)):
                    size += len(piece)
                    yield piece
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}); check the path and rights") from None
    if max(status.st_size, size) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB; "
            "check that this is the right file, or thin it out"
        )
    logging.getLogger("sdrmaxlsp").debug("read %s", path)


def read_unpacked(path: Path, notes: list[str] | None = None) -> bytes:
    """The file's content, unpacked if it is gzip. The size limit holds for both.

    Given ``notes`` to say so in, a recording that was cut short is read as far as it is whole.
    """
    return b"".join(read_blocks(path, notes))


def read_blocks(path: Path, notes: list[str] | None = None) -> Iterator[bytes]:
    """The same content in blocks that end with a line. There is always at least one."""
    pieces, torn = _stored(path), False
    data, start, lines = bytearray(next(pieces, b"")), b"", 0
    if data.startswith(_GZIP):
        packed, data = b"".join([data, *pieces]), bytearray()
        whole, torn = _count_whole(packed, path)
        pieces = (piece for piece, _ in islice(_unpack(packed), whole))
    for piece in pieces:
        data += piece
        while len(data) > 3 * BLOCK_BYTES and (
            end := data.find(b"\n", BLOCK_BYTES, 2 * BLOCK_BYTES) + 1
        ):
            start, lines = start or bytes(data[:64]), lines + data.count(b"\n", 0, end)
            yield bytes(data[:end])
            del data[:end]
    if torn and (notes is None or b"\n" not in data):
        raise InputError(f"{path}: the gzip file is damaged or cut short; copy it again")
    if notes is not None and (torn or _ends_in_torn_row(start + data[:64], bytes(data[-4096:]))):
        del data[data.rindex(b"\n") + 1 :]
        lines += data.count(b"\n")
        notes.append(f"is cut short, as by a full disk, and was read up to line {lines:,}")
    yield bytes(data)


def _unpack(packed: bytes) -> Iterator[tuple[bytes, bool]]:
    """Each piece, and whether it ends a gzip member. Each round of a recording is a member."""
    member = None
    for start in range(0, len(packed), _PIECE_BYTES):
        piece = packed[start : start + _PIECE_BYTES]
        while piece := piece if member else piece.lstrip(b"\0"):
            member = member or zlib.decompressobj(wbits=31)
            yield member.decompress(piece), member.eof
            piece, member = member.unused_data, None if member.eof else member


def _count_whole(packed: bytes, path: Path) -> tuple[int, bool]:
    """How many pieces gzip's checksums vouch for, and whether more follows."""
    whole = count = size = 0
    try:
        for count, (piece, ends) in enumerate(_unpack(packed), 1):
            whole = count if ends else whole
            if (size := size + len(piece)) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path}: unpacks to over the limit of {MAX_FILE_BYTES >> 20} MiB; thin it out"
                )
    except zlib.error:
        return whole, True
    return whole, whole < count


def _ends_in_torn_row(start: bytes, end: bytes) -> bool:
    """Editors leave out the last line end too. But -6 after rows like -63.25 was cut short."""
    if not start.startswith(b"time_s,tx,rx,rss_dbm\n") or end.endswith(b"\n"):
        return False
    before, last = end.split(b"\n")[-2:] if b"\n" in end else (b"", b"")
    return bool(_RECORDED_ROW.fullmatch(before)) and not _RECORDED_ROW.fullmatch(last)


def decode(
    data: bytes, path: Path, encoding: str | None = None, expected: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The text, and a note if its encoding was a guess.

    ``expected`` are lower-case words that may occur in it, which help to tell code pages apart.
    """
    note = None
    if encoding := encoding or _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
        except ValueError:
            raise InputError(
                f"{path}: not valid {encoding} text, or cut short; save it again as UTF-8"
            ) from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            _refuse_binary(data[:4096].decode("latin-1"), path)
            text, guess = _decode_legacy(data, expected)
            note = f"not UTF-8, so read as {guess}; if letters look wrong, save it as UTF-8"
    # DOS programs end a file with Ctrl-Z, and a logger that loses power leaves NULs.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    _refuse_binary(text[:4096], path)
    if "\r" in text:
        # The csv module on Windows writes \r\r\n unless it is told not to.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, note


def _refuse_binary(start: str, path: Path) -> None:
    controls = len(_CONTROLS.findall(start.replace("\0", "")))
    if controls > 2 + len(start) // 50 or start.startswith(("%PDF-", "{\\rtf")):
        raise InputError(f"{path}: not a plain text file; save or export it as UTF-8 text")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by its mark or by where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if len(start) < 4 or 0 not in start:
        return None
    zeros = tuple(2 * start[i::4].count(0) > len(start[i::4]) for i in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_legacy(data: bytes, expected: Sequence[str]) -> tuple[str, str]:
    start = data[:65536]
    escaped = start.decode(errors="surrogateescape")
    stray = len(_STRAY.findall(escaped))
    proper = sum(c > "\x7f" for c in escaped) - stray
    if proper >= 2 * stray and (proper or data.startswith(codecs.BOM_UTF8)):
        western = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return data.decode(errors="surrogateescape").translate(western), "UTF-8 mixed with cp1252"
    # Digits and separators say nothing about the code page, so only the words are judged.
    pieces = re.split(rb"[\x00-\x2f;]+", data[:_SAMPLE_BYTES])
    words = dict.fromkeys(piece for piece in pieces if not piece.isascii())
    code_page = _guess_code_page(b" ".join(list(words)[:500]), expected)
    return data.decode(code_page, "replace"), code_page


def _guess_code_page(words: bytes, expected: Sequence[str]) -> str:
    def known(code_page: str) -> int:
        text = words.decode(code_page, "replace").lower()
        return sum(len(word) for word in expected if not word.isascii() and word in text)

    best = max(_CODE_PAGES + _RARE_CODE_PAGES, key=known)
    if known(best):
        return best
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        return "cp1252"  # accents among ASCII letters, too few for statistics
    if everyday := _everyday_code_page(words):
        return everyday
    from charset_normalizer import from_bytes

    match = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return match.encoding if match else "cp1252"


def _everyday_code_page(words: bytes) -> str | None:
    """The code page that spells only everyday letters. A few names are too few for statistics."""
    russian = re.findall(r"[A-Za-z]*[^\x00-\x7f]+[A-Za-z]*", words.decode("cp1251", "replace"))
    if all(re.fullmatch("[А-ЯЁ]?[а-яё]*", word) for word in russian):
        return "cp1251"
    if re.fullmatch(rb"(?:[\x00-\x7f]|[\xb0-\xc8][\xa1-\xfe])*", words):
        # These rows hold both Hangul and Chinese. Real Korean seldom ends a syllable otherwise.
        finals = [(ord(c) - 0xAC00) % 28 for c in words.decode("cp949") if not c.isascii()]
        if sum(final in _USUAL_HANGUL_FINALS for final in finals) >= 0.85 * len(finals):
            return "cp949"
    if re.fullmatch(rb"(?:[\x00-\x7f]|[\xa1\xa3\xa8\xb0-\xd7][\xa1-\xfe])*", words):
        return "gb18030"  # the rows of punctuation, pinyin and common characters
    return "cp1251" if all(re.fullmatch("[А-ЯЁ]?[а-яё]*|[А-ЯЁ]+", w) for w in russian) else None
