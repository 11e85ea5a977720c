"""When two names count as the same to a person."""

import unicodedata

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
