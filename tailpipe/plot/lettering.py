"""Users' text in a figure: never read as mathematics or TeX, and never drawn as an empty box."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties


def lettered(texts: Iterable[str]) -> tuple[list[str], dict[str, Any]]:
    """The texts and the Text properties to draw them with. A character that no font has becomes <U+5186>."""
    texts = list(texts)
    usual = font_manager.findfont(FontProperties())
    families, spelled = list(mpl.rcParams["font.family"]), {}
    for character in sorted(set("".join(texts)) - {"\n"}):
        if character.isprintable() and _has(usual, character):
            continue
        family = _family_with(character) if character.isprintable() else None
        if family is None:
            spelled[ord(character)] = " " if character.isspace() else f"<U+{ord(character):04X}>"
        elif family not in families:
            families.append(family)
    return [text.translate(spelled) for text in texts], {"fontfamily": families, "parse_math": False, "usetex": False}


def literal(text: str, keyword: str) -> dict[str, Any]:
    """Keywords for one text, which the matplotlib function at hand takes as `keyword`."""
    (text,), properties = lettered([text])
    return {keyword: text, **properties}


def shortened(name: str, longest: int = 30) -> str:
    """On one line. Long names tend to differ at one end or the other, so the middle goes."""
    name = name.replace("\n", " ")
    return name if len(name) <= longest else f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"


def _has(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or unreadable
        return False


@cache
def _family_with(character: str) -> str | None:
    """An installed family that can draw it, sans serif if possible."""
    upright = {font.name for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400}
    for name in sorted(upright, key=lambda name: ("Sans" not in name, "Mono" in name, name)):
        # Last Resort has a placeholder for every character.
        if "lastresort" not in name.lower().replace(" ", "") and _has(
            font_manager.findfont(FontProperties(family=[name])), character
        ):
            return name
    return None
