"""The keywords that each public function must have, as its settings declare them."""

import inspect
from dataclasses import fields

from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import BACKTEST_SECTIONS, RESELECT_SECTIONS, RUN_SECTIONS, Analysis

SECTIONS = {
    "read_panel": [ReadSettings],
    "select_threshold": [PathSettings, RuleSettings],
    "run": RUN_SECTIONS,
    "monitor": RUN_SECTIONS,
    "backtest": BACKTEST_SECTIONS,
    "reselect": RESELECT_SECTIONS,
}


def keyword_lines(function):
    """The source lines of a function's keyword-only parameters, with a comment above each section."""
    for section in SECTIONS[function]:
        yield f"    # {section.title.partition(' (')[0]}"
        for spec in fields(section):
            kind = spec.metadata["accepts"] or inspect.formatannotation(spec.type)
            kind = kind.replace("tuple[str, ...]", "str | Sequence[str]")
            default = repr(spec.default).replace("'", '"')
            if function == "reselect" and section is RuleSettings:
                default = "None"
            if default == "None" and "None" not in kind:
                kind += " | None"
            if function == "monitor" and spec.name in Analysis.pick({}).flat():
                default = "UNCHANGED"
            yield f"    {spec.name}: {kind} = {default},"
