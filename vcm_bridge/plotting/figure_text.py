"""Keeping a user's text as text in Matplotlib, whatever its signs and alphabet."""

import re
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_MAIN_FONT = "DejaVu Sans"  # comes with Matplotlib
# These draw only placeholders or colour bitmaps, or put signs in the places of others.
_UNUSABLE = re.compile("^cm|last ?resort|emoji|nonunicode", re.IGNORECASE)


def legible(text: str, longest: int = 48, wrap: bool = False) -> str:
    """Text that Matplotlib draws as it reads, on a line of `longest` signs, or with `wrap` two.

    `$` starts no mathematics, and a letter that no installed font has becomes its code point.
    """
    signs = " ".join(str(text).split())
    text = "".join(sign if _font_with(sign) else f"<U+{ord(sign):04X}>" for sign in signs)
    if len(text) > (room := longest * (1 + wrap)):
        text = f"{text[: room // 2]}…{text[-(room // 2 - 1) :]}"
    if len(text) > longest:
        # Break after a space or an interaction's colon, where what follows fits.
        gaps = [place + 1 for place, sign in enumerate(text[:longest]) if sign in " :"]
        cut = gaps[-1] if gaps and len(text) - gaps[-1] <= room - longest else longest
        text = f"{text[:cut]}\n{text[cut:]}"
    return text.replace("$", r"\$")


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text that needs them the installed fonts that have its letters."""
    for text in figure.findobj(Text):
        fonts = {_font_with(sign) for sign in text.get_text() if not sign.isascii()}
        if fonts:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, fonts))])


@cache
def _font_with(sign: str) -> str | None:
    if sign.isascii():
        return _MAIN_FONT if sign.isprintable() else None
    having = (name for name, path in _font_files().items() if ord(sign) in _code_points(path))
    return next(having, None)


@cache
def _font_files() -> dict[str, str]:
    """Each usable family's regular file, the main font's first."""
    fonts = font_manager.fontManager.ttflist
    regular = (one for one in fonts if one.style == one.stretch == "normal" and one.weight == 400)
    files = {one.name: one.fname for one in regular if not _UNUSABLE.search(one.name)}
    return dict(sorted(files.items(), key=lambda item: (item[0] != _MAIN_FONT, item[0])))


@cache
def _code_points(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
