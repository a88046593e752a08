"""A user's text in a figure, in whatever script it is written."""

from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.text import Text

from mipt_qsvt.errors import brief


def drawable(value: object) -> str:
    """It is never read as a formula, and a character that no font has is spelt as its code."""
    text = brief(f"{value:g}" if isinstance(value, float) else value, 60).replace("$", r"\$")
    return "".join(c if c.isascii() or _family(c) else f"<U+{ord(c):04X}>" for c in text)


def add_fallbacks(artist: Artist) -> None:
    """Gives each of its texts the installed fonts that it needs."""
    for text in artist.findobj(Text):
        assert isinstance(text, Text)
        if needed := {_family(c) for c in text.get_text() if not c.isascii()} - {""}:
            text.set_fontfamily([*rcParams["font.family"], *sorted(needed)])


@cache
def _family(character: str) -> str:
    """Of an upright font that has it, or nothing."""
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda f: (f.name != "DejaVu Sans", f.name)
    )
    for font in fonts:
        # The last resort draws a box for every character.
        if (font.style, font.weight) == ("normal", 400) and not font.name.startswith("Last Resort"):
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(character)):
                    return font.name
            except (OSError, RuntimeError):  # removed since Matplotlib listed it
                continue
    return ""
