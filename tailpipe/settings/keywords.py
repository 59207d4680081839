"""Expose settings as keyword arguments of a public function, so that `help`, notebooks and the manual list them."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import Field, fields
from inspect import Parameter
from typing import Any, ParamSpec, TypeVar

from tailpipe.errors import unknown
from tailpipe.messages import for_python
from tailpipe.settings.fields import Section

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _Unchanged:
    def __repr__(self) -> str:
        return "UNCHANGED"


UNCHANGED: Any = _Unchanged()  # a default that means: keep the value that the existing store has


def takes_settings(*sections: type[Section], **shown_defaults: Any) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a public function whose `**settings` are the settings of these sections.

    Each setting is added to the signature, and the help texts replace `{settings}` in the docstring. A misspelt
    keyword raises InputError with a suggestion. The function receives only the settings that the caller gave.
    `shown_defaults` overrides the displayed default of settings for which the function does not use the declared one.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature, declared = inspect.signature(function), list(_keywords(sections, shown_defaults))
        parameters = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        parameters |= {keyword.name: keyword for _, keyword in declared}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> _R:
            for name in keywords.keys() - parameters.keys():
                raise unknown("setting", name, parameters)
            return function(*arguments, **{name: value for name, value in keywords.items() if value is not UNCHANGED})

        entries = "\n".join(_docstring_entry(spec, keyword) for spec, keyword in declared)
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{settings}", entries)
        call.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        call.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
        call.__annotations__["return"] = signature.return_annotation
        return call

    return decorate


def _keywords(sections: tuple[type[Section], ...], defaults: Mapping[str, Any]) -> Iterator[tuple[Field, Parameter]]:
    """Yield each setting's dataclass field, with the keyword-only parameter that represents it."""
    for section in sections:
        for spec in fields(section):
            default, kind = defaults.get(spec.name, spec.default), section.Keywords.__annotations__[spec.name]
            yield spec, Parameter(spec.name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def _docstring_entry(spec: Field[Any], parameter: Parameter) -> str:
    """Write one setting's entry for the Parameters section of a NumPy-style docstring."""
    kind = re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(parameter.annotation)).removesuffix(" | None")
    if "|" in (spec.metadata["metavar"] or ""):
        kind = "{" + ", ".join(f'"{word}"' for word in spec.metadata["metavar"].split("|")) + "}"
    default = "optional" if parameter.default in (None, (), UNCHANGED) else f"default {parameter.default!r}"
    sentence = for_python(spec.metadata["help"])
    sentence = sentence[0].upper() + sentence[1:]
    return f"{spec.name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(f"{sentence}.", 100), "    ")
