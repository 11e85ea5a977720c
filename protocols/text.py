"""When two names count as the same to a person. The roster depends on `fold`, so that never changes."""

import re
import unicodedata

MIN_ID_PREFIX = 8  # hex digits
APOSTROPHES = "'`‘’‚ʼʻ′"
QUOTES = '"“”„«»‹›'
INVISIBLE = (
    "\u200b\u00ad\ufeff\u200e\u200f\u202a\u202c"  # hints for line breaks and for the direction of text
)

_APOSTROPHE = re.compile(f"[{APOSTROPHES}]")
_WRAPPED = re.compile(rf"[{APOSTROPHES}{QUOTES}<](.+)[{APOSTROPHES}{QUOTES}>]", re.DOTALL)
_BETWEEN_IDS = re.compile(rf"[\s,;<>(){APOSTROPHES}{QUOTES}{INVISIBLE}]+")
_ID = re.compile(rf"[0-9a-f]{{{MIN_ID_PREFIX},64}}")

# Letters whose stroke or ligature Unicode does not treat as an accent, though people do.
_PLAIN = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"})
_ACCENTS = dict.fromkeys(
    [*range(0x0300, 0x0370), *range(0x0591, 0x05BE), *range(0x064B, 0x0656), *range(0x1DC0, 0x1E00)]
)  # Latin, Greek and Cyrillic accents; Hebrew and Arabic vowel points. Other marks spell other words.


def fold(text: str) -> str:
    """The text without case, accents or differences of Unicode form."""
    if text.isascii():
        return text.lower()
    bare = unicodedata.normalize("NFKD", unicodedata.normalize("NFKC", text).casefold()).translate(_ACCENTS)
    return unicodedata.normalize("NFKC", bare).translate(_PLAIN)


def searchable(text: str) -> str:
    """Folded, and without apostrophes, which people type in many ways or leave out."""
    return _APOSTROPHE.sub("", fold(text))


def unwrapped(text: str) -> str:
    """Without the space and the quotes that came along when it was pasted."""
    text = text.strip().strip(INVISIBLE).strip()
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[1].strip() if wrapped else text


def ids_in(text: str) -> list[str]:
    """The ids, or starts of ids, if the text holds nothing else."""
    words = [word for word in _BETWEEN_IDS.split(text.lower().strip().removesuffix(".")) if word]
    return list(dict.fromkeys(words)) if all(map(_ID.fullmatch, words)) else []
