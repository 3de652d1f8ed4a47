"""Recognises the usual slips in a line of hand-typed TOML, and offers the line as it should be."""

import re
import tomllib
from collections.abc import Callable

_STRING_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*'|#.*)""")
_DOUBLE_QUOTES, _SINGLE_QUOTES = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"


def _outside_strings(pattern: str, mend: str | Callable[[re.Match[str]], str]) -> Callable[[str], str]:
    def mended(line: str) -> str:
        parts = _STRING_OR_COMMENT.split(line)
        return "".join(part if n % 2 else re.sub(pattern, mend, part) for n, part in enumerate(parts))

    return mended


def _quoted_unless_valid(match: re.Match[str]) -> str:
    return match[0] if _parses(f"key = {match[2]}") else f'{match[1]}"{match[2]}"'


def _quoted_key(line: str) -> str:
    line = re.sub(r"^(\s*\[\w+\.)([^\"'\]]*[^\w.\"'\]-][^\"'\]]*)\]", r'\1"\2"]', line, flags=re.ASCII)
    return re.sub(r"^(\s*)([^\s\"'=\[{#][^\"'=]*?)(\s*=)", _quoted_if_needed, line)


def _quoted_if_needed(match: re.Match[str]) -> str:
    return match[0] if _parses(f"{match[2]} = 1") else f'{match[1]}"{match[2]}"{match[3]}'


_SLIPS: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("curly quotes", _outside_strings(f"[{_DOUBLE_QUOTES}{_SINGLE_QUOTES}]", '"')),
    ("a dash for a minus sign", _outside_strings("[\u2212\u2013]", "-")),
    ("a backslash, which TOML reads as an escape", lambda line: re.sub(r"\\+(?!\"\s*\S)", "/", line)),
    ("a comment that does not begin with #", _outside_strings(r"(^|\s)(;|//)", r"\1#")),
    ("a colon for =", lambda line: re.sub(r"^(\s*[\w.-]+)\s*:\s+", r"\1 = ", line)),
    ("a comma in a number", _outside_strings(r"(=\s*-?\d+),(\d)", r"\1.\2")),
    (
        "a number with no digit before its point",
        _outside_strings(r"(?<![\w\]])(?<=[\s=\[,-])\.(\d)", r"0.\1"),
    ),
    ("a percentage for a share", _outside_strings(r"([\d.]*\d)\s*%", lambda m: f"{_number(m[1]) / 100:g}")),
    ("capitals in true or false", _outside_strings(r"(?i)\b(true|false)\b", lambda m: m[0].lower())),
    (
        "a unit that the key already names",
        _outside_strings(r"(_(?:m|mps|kw)\s*=\s*[\d.]+)\s*[a-zA-Z/]+", r"\1"),
    ),
    ("a key that needs quotes", _quoted_key),
    (
        "text without quotes",
        _outside_strings(r"(=\s*)([^\s=,\[\]{}](?:[^=,\]}]*[^\s=,\]}])?)", _quoted_unless_valid),
    ),
    ("names without quotes", _outside_strings(r"(=\s*\[\s*|,\s*)([\w-]+)(?=\s*[,\]])", _quoted_unless_valid)),
)


def mend_for(line: str) -> str | None:
    """A sentence on what is wrong with the line, if mending the known slips makes it valid."""
    found = []
    for slip, mend in _SLIPS if len(line) < 1000 else ():
        if (mended := mend(line)) != line:
            line = mended
            found.append(slip)
            if _parses(line) or _parses(f"{line}\n]") or _parses(f"key = [{line}\n]"):
                return f"this line has {' and '.join(found)}. Write: {line.strip()}"
    return None


def with_plain_spaces(text: str) -> str:
    """Text pasted from a web page or a word processor has spaces that look plain and are not."""
    if text.isascii():
        return text
    plain = _outside_strings("[\u00a0\u2000-\u200b\u202f\u3000]", " ")
    return "\n".join(map(plain, text.split("\n")))


def _number(text: str) -> float:
    return float(text) if text.count(".") < 2 else 0.0


def _parses(text: str) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
