"""Reads a user's text file, however it was saved."""

import codecs
import re
import stat
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...models.errors import InputError, suggestion

MEGABYTE = 2**20
MOST_BYTES = 256 * MEGABYTE
# Windows' code pages for scripts other than Latin, which the bytes of a few words can tell apart.
OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# As on Windows, the five bytes that the page leaves out stand for themselves, so that no two names merge.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", errors="ignore") or chr(b) for b in range(128, 256)}
_WORDS_TO_GUESS_FROM = 2_000
_NOT_TEXT = {b"PK\x03\x04": "a zip or Office file", b"\x1f\x8b": "a gzip file", b"%PDF": "a PDF file"}


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    return decode_text(read_bytes(path, most_bytes), path)


def decode_text(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """`encoding` is the code page to use where the bytes are not Unicode; without one it is guessed."""
    for mark, kind in _NOT_TEXT.items():
        if raw.startswith(mark):
            raise InputError(f"is {kind}, not plain text. Unpack it, or save it as text.", path)
    text = _decoded(raw, encoding).replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError("is a folder. Name the file in it.", path)
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"there is no such file. {_nearest_file(path)}", path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot be read ({reason}). Check the path.", path) from None
    if len(raw) > most_bytes:
        problem = f"is larger than the limit of {most_bytes // MEGABYTE} MB. Check that it is the right file."
        raise InputError(problem, path)
    return raw


def _nearest_file(path: Path) -> str:
    with suppress(OSError):
        alike = [file.name for file in path.parent.iterdir() if file.suffix.lower() == path.suffix.lower()]
        if (hint := suggestion(path.name, alike)).endswith("?"):
            return hint
    return "Check the path."


def _decoded(raw: bytes, code_page: str | None) -> str:
    if wide := _wide_encoding(raw):
        return raw.decode(wide, errors="ignore")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        if code_page:
            return raw.decode(code_page, errors="replace")
        return _in_other_script(raw) or _western(raw)


def _wide_encoding(raw: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if raw.startswith(mark)), None):
        return marked
    head = raw[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(raw: bytes) -> str:
    """Byte by byte, since a file that two editors have touched can hold UTF-8 as well."""
    return raw.decode(errors="surrogateescape").translate(_WESTERN)


def is_unicode(raw: bytes) -> bool:
    return bool(_wide_encoding(raw)) or raw.decode(errors="ignore").encode() == raw


def is_in_other_script(raw: bytes) -> bool:
    """Latin text has accents among plain letters; other scripts have whole words of high bytes."""
    runs = [len(run) for word in _legacy_words(raw) for run in re.findall(rb"[\x80-\xff]+", word)]
    return not is_unicode(raw) and sum(length for length in runs if length > 2) > sum(runs) / 2


def _legacy_words(raw: bytes) -> list[bytes]:
    words = (word for word in raw.split() if not word.isascii() and not is_unicode(word))
    return list(islice(words, _WORDS_TO_GUESS_FROM))


def _in_other_script(raw: bytes) -> str | None:
    if not is_in_other_script(raw):
        return None
    from charset_normalizer import from_bytes

    if best := from_bytes(b" ".join(_legacy_words(raw)), cp_isolation=list(OTHER_SCRIPTS)).best():
        with suppress(UnicodeDecodeError):
            return raw.decode(best.encoding)
    return None
