"""Suggest what to try if a cell has no threshold, naming only settings that suit the data and are not yet in use."""

import json
from collections.abc import Mapping
from typing import Any

from tailpipe.messages import Message, joined, worded


def no_threshold_advice(attrs: Mapping[str, Any], is_dated: bool) -> Message:
    """Return a sentence on what to try, given the attributes of a store or of a cell."""
    settings, kind = json.loads(attrs["settings"]), attrs.get("values")  # `select_threshold` does not know the kind
    is_dated_raw = kind == "raw" and is_dated
    can_filter = kind != "raw" and settings["volatility"] == "none"
    choices = {
        worded("{decluster=5} if extremes come in spells"): (is_dated_raw or not kind)
        and not settings.get("decluster"),
        worded("{volatility=ewma}{}", "" if kind else " for returns"): can_filter,
        worded("{months} for one season"): is_dated_raw and not settings.get("months"),
        worded("lower {levels}"): True,
    }
    return "Try " + joined(", ".join, (choice for choice, suits in choices.items() if suits)) + " or a shorter period."
