"""Settings as the keywords of public functions: their documentation, and their spelling in messages.

Signatures are written out so that editors can show them. tests/test_api.py holds them to the declarations.
"""

import functools
import inspect
import logging
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from typing import Any, ParamSpec, TypeVar

from tailpipe.errors import TailpipeError, unknown
from tailpipe.settings.fields import Section, switch
from tailpipe.settings.run import RESELECT_SECTIONS, RUN_SECTIONS

_P = ParamSpec("_P")
_R = TypeVar("_R")
_DECLARED = {spec.name: spec for section in (*RESELECT_SECTIONS, *RUN_SECTIONS) for spec in fields(section)}
# A command in backticks or a user's text in quotes, which stays as it is; or a flag and the word after it.
_VALUE = r"""'[^']*'|"[^"]*"|[^\s;]*[^\s;,.)]"""
_FLAG = re.compile(rf"`[^`]*`|(?<!\w)'[^']*'|(?<![\w/-])--([a-z][a-z0-9-]*)(?:([ =])(?!--)({_VALUE}))?")


class _Unchanged:
    def __repr__(self) -> str:
        return "UNCHANGED"


UNCHANGED: Any = _Unchanged()  # the default of a keyword that stays as an existing store has it


def given_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the settings out of a public function's `locals()`."""
    return {name: value for name, value in arguments.items() if name in _DECLARED and value is not UNCHANGED}


def takes_settings(*sections: type[Section]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a public function whose keywords are the settings of these sections.

    Their help texts replace `{settings}` in its docstring, a misspelt keyword gets a suggestion, and
    errors and log messages name keywords where the command line would name flags.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        parameters = inspect.signature(function).parameters
        entries = [_entry(spec, parameters[spec.name]) for section in sections for spec in fields(section)]
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{settings}", "\n".join(entries))

        @functools.wraps(function)
        def call(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
            for name in keywords.keys() - parameters.keys():
                raise unknown("setting", name, parameters)
            log, respelling = logging.getLogger("tailpipe"), _Respelling()
            log.addFilter(respelling)
            try:
                return function(*arguments, **keywords)
            except TailpipeError as error:
                error.args = (in_keywords(str(error)),)
                raise
            finally:
                log.removeFilter(respelling)

        return call

    return decorate


def in_keywords(message: str) -> str:
    """Reword a message for Python users: `--values raw` becomes `values="raw"`."""
    message = message.replace("another -o", "another `store`").replace("type the same command", "make the same call")
    return _FLAG.sub(_respell, message)


def _respell(found: re.Match[str]) -> str:
    spec = _DECLARED.get((found[1] or "").replace("-", "_"))
    if spec is None:
        return found[0]
    word, rest = found[3], (found[2] or "") + (found[3] or "")
    if spec.metadata["parse"] is switch:
        return f"{spec.name}=True{rest}"
    if word and len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":  # quoted for a shell
        return f'{spec.name}="{word[1:-1]}"'
    # Where any text would do as a value, a plain lower-case word is the sentence going on.
    is_prose = word not in (None, "none") and word.isalpha() and word.islower() and _accepts(spec, "and")
    if word is None or is_prose or not _accepts(spec, word):
        return f"`{spec.name}`{rest}"
    return f"{spec.name}={word}" if re.fullmatch(r"-?[\d.]+", word) else f'{spec.name}="{word}"'


def _accepts(spec: Field[Any], word: str) -> bool:
    try:
        spec.metadata["parse"](word)
    except ValueError:
        return False
    return True


class _Respelling(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = in_keywords(record.getMessage()), ()
        return True


def _entry(spec: Field[Any], parameter: inspect.Parameter) -> str:
    """Write one setting's entry for the Parameters section of a NumPy-style docstring."""
    kind = re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(parameter.annotation)).removesuffix(" | None")
    if "|" in (spec.metadata["metavar"] or ""):
        kind = "{" + ", ".join(f'"{word}"' for word in spec.metadata["metavar"].split("|")) + "}"
    default = "optional" if parameter.default in (None, (), UNCHANGED) else f"default {parameter.default!r}"
    sentence = in_keywords(spec.metadata["help"])
    sentence = sentence[0].upper() + sentence[1:]
    return f"{spec.name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(f"{sentence}.", 100), "    ")
