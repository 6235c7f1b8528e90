"""Decode a text file."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pimcqr.errors import InputError

_DEFAULT_ENCODINGS = ["cp1252", "cp932", "cp936", "cp949", "cp950", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ENCODINGS = [*_DEFAULT_ENCODINGS, "utf_8", *(f"cp{page}" for page in (1251, 1250, 1253, 1254, 1255, 1256, 1257))]
_UNIT_SYMBOLS = "[°ºøﾟ][CFKС]|[℃℉]|µ[ms]|m[²³]|θJ"  # DOS writes ° as ø
_WORDS = "時間|时间|시간|温度|[а-я]{4}|[A-Za-z][à-ÿ][a-z]|[a-z]{2}[à-ÿ]"  # CJK headings, Cyrillic and Western words
_SAMPLE_SIZE = 200_000
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")


def decode_text(data: bytes, path: Path, names: Iterable[str]) -> tuple[str, str | None]:
    """Return the text in `data`, and its code page unless it is Unicode. `names` are strings expected in it."""
    text, encoding = _decode(data, names)
    text = text.rstrip("\x00\x1a")  # padding and end-of-file markers from loggers' memory cards
    if match := _CONTROL_CHARACTER.search(text, 0, _SAMPLE_SIZE):
        line_number = text.count("\n", 0, match.start()) + 1
        raise InputError(
            f"{path}: line {line_number} has the control character U+{ord(match[0]):04X}, so the file is not text, "
            "or is damaged or cut short. Remove the character, or save the table as CSV, xlsx, Parquet or TDMS."
        )
    if text.endswith("\ufffd"):
        raise InputError(f"{path}: ends within a character, so it is cut short. Export or copy it again.")
    return text.replace("\ufeff", ""), None if encoding.startswith("utf") else encoding


def _decode(data: bytes, names: Iterable[str]) -> tuple[str, str]:
    with suppress(UnicodeDecodeError):  # charset-normalizer ranks code pages above valid UTF-8 in tables of numbers
        if b"\x00" not in data[:64].rstrip(b"\x00"):
            return data.decode(), "utf_8"
    from charset_normalizer import from_bytes

    sample = data[:_SAMPLE_SIZE]
    # Unrestricted, it reads a Western °F as one CJK character, and the unit is lost.
    patterns = ["|".join(re.escape(name) for name in names if not name.isascii()) or "(?!)", _UNIT_SYMBOLS, _WORDS]
    texts = {name: sample.decode(name, "replace") for name in _ENCODINGS}
    scores = {name: [len(set(re.findall(pattern, text))) for pattern in patterns] for name, text in texts.items()}
    candidates = [name for name in _ENCODINGS if scores[name] == max(scores.values())]
    candidates = [name for name in candidates if name in _DEFAULT_ENCODINGS] or candidates[:1]
    match = from_bytes(sample, cp_isolation=candidates, threshold=100, language_threshold=1).best()
    encoding = match.encoding if match else candidates[0]
    return data.decode(encoding, "replace"), encoding
