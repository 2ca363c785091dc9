"""Installed fonts for the characters that matplotlib's own lacks."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

_Arguments = ParamSpec("_Arguments")
_Drawn = TypeVar("_Drawn", bound=Artist)


@functools.cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    upright = [font for font in font_manager.fontManager.ttflist if font.style not in ("italic", "oblique")]
    # The last resort has a box for every character.
    real = sorted(
        (font for font in upright if "Last Resort" not in font.name), key=lambda f: ("Sans" not in f.name, f.name)
    )
    return next((font.name for font in real if character in _characters(font.fname)), None)


def in_any_script(plot: Callable[_Arguments, _Drawn]) -> Callable[_Arguments, _Drawn]:
    """A plot whose texts fall back on other fonts. If none has a character, matplotlib warns when it draws."""

    @functools.wraps(plot)
    def finished(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Drawn:
        drawn = plot(*arguments, **keywords)
        for text in (drawn.figure or drawn).findobj(Text):
            if not text.get_text().isascii():
                lacking = set(text.get_text()) - _characters(font_manager.findfont(text.get_fontproperties())) - {"\n"}
                families = sorted(filter(None, set(map(_family_with, lacking))))
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        return drawn

    return finished
