"""Keeping a user's text as text in Matplotlib, whatever its signs and alphabet."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_MAIN_FONT = "DejaVu Sans"  # comes with Matplotlib


def legible(text: str, longest: int = 48) -> str:
    """Shortened, with `$` not read as mathematics, and code points for what no font can draw."""
    text = " ".join(str(text).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    drawn = (sign if _font_with(sign) else f"<U+{ord(sign):04X}>" for sign in text)
    return "".join(drawn).replace("$", r"\$")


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
    return next((name for name in _font_names() if ord(sign) in _code_points(name)), None)


@cache
def _font_names() -> list[str]:
    names = {font.name for font in font_manager.fontManager.ttflist}
    # Some fonts only draw placeholders or colour bitmaps, and TeX's put signs at others' places.
    unusable = ("last resort", "lastresort", "emoji", "stixnonunicode")
    usable = (name for name in names if not any(part in name.lower() for part in unusable))
    return [_MAIN_FONT, *sorted(name for name in usable if not name.startswith("cm"))]


@cache
def _code_points(name: str) -> frozenset[int]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[name]))
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):
        return frozenset()
