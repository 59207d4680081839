"""Make settings the keywords of a public function, as `help`, notebooks and the manual show them."""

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


UNCHANGED: Any = _Unchanged()  # the default of a keyword that stays as an existing store has it


def takes_settings(*sections: type[Section], **shown_defaults: Any) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a public function whose `**settings` are those of these sections. It gets only the given ones.

    Its signature lists each setting, their help texts replace `{settings}` in its docstring, and a misspelt one
    gets a suggestion. `shown_defaults` are for settings whose absence does not mean their declared default.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature, declared = inspect.signature(function), list(_keywords(sections, shown_defaults))
        parameters = {name: own for name, own in signature.parameters.items() if own.kind is not own.VAR_KEYWORD}
        parameters |= {keyword.name: keyword for _, keyword in declared}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> _R:
            for name in keywords.keys() - parameters.keys():
                raise unknown("setting", name, parameters)
            return function(*arguments, **{name: value for name, value in keywords.items() if value is not UNCHANGED})

        entries = "\n".join(_entry(spec, keyword) for spec, keyword in declared)
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{settings}", entries)
        call.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        call.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
        call.__annotations__["return"] = signature.return_annotation
        return call

    return decorate


def _keywords(sections: tuple[type[Section], ...], defaults: Mapping[str, Any]) -> Iterator[tuple[Field, Parameter]]:
    """Yield each setting's declaration, and the keyword that stands for it."""
    for section in sections:
        for spec in fields(section):
            default, kind = defaults.get(spec.name, spec.default), section.Keywords.__annotations__[spec.name]
            yield spec, Parameter(spec.name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def _entry(spec: Field[Any], parameter: Parameter) -> str:
    """Write one setting's entry for the Parameters section of a NumPy-style docstring."""
    kind = re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(parameter.annotation)).removesuffix(" | None")
    if "|" in (spec.metadata["metavar"] or ""):
        kind = "{" + ", ".join(f'"{word}"' for word in spec.metadata["metavar"].split("|")) + "}"
    default = "optional" if parameter.default in (None, (), UNCHANGED) else f"default {parameter.default!r}"
    sentence = for_python(spec.metadata["help"])
    sentence = sentence[0].upper() + sentence[1:]
    return f"{spec.name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(f"{sentence}.", 100), "    ")
