"""The environment's variables, as a runner sees them: set by a file, unset, or unknown."""

from __future__ import annotations

import re
from collections.abc import Mapping

from .files import definitions_in, here
from .limits import MAX_TEXT
from .model import Context
from .unknown import is_known, unknown

# What a machine or its CI sets, though no file of the repository does.
AMBIENT = re.compile(
    r"CI|OS|OSTYPE|HOME|PATH|PWD|USER(NAME|PROFILE)?|LANG|TERM|(TEMP|TMP)(DIR)?|VIRTUAL_ENV|COMSPEC"
    r"|MSYSTEM|(CI|GITHUB|GITLAB|RUNNER|CONDA|XDG|PROCESSOR)_\w+|pythonLocation"
)


def variable(env: Mapping[str, str], name: str, default: str | None) -> str:
    """One that no file sets has its written default, unless the machine may set it."""
    if name in env:
        return env[name]
    if default is None or not is_known(name) or AMBIENT.fullmatch(name):
        return unknown(f"${name}")
    return default


def from_environment(context: Context, name: str) -> str | None:
    """For a runner to which an unset variable is no error: None if nobody sets it."""
    if name in context.env:
        return context.env[name]
    if name == "PWD":
        return here(context)
    return unknown(f"${name}") if AMBIENT.fullmatch(name) else None


def filled_in(text: str, context: Context) -> str:
    """Text with its `$NAME`s replaced, as a runner does that uses no shell."""

    def value(match: re.Match[str]) -> str:
        return context.env.get(match[1] or match[2], unknown(match[0]))

    return re.sub(r"\$(?:(\w+)|\{([^{}]*)\})", value, text)[:MAX_TEXT]


def dotenv(context: Context, name: str) -> dict[str, str]:
    return variables_in(definitions_in(context, name))


def variables_in(text: str) -> dict[str, str]:
    """Those that the text of a `.env` file sets."""
    value = r"""(?:"([^"]*)"|'([^']*)'|(.*?)(?: #|$))"""
    found = re.findall(rf"(?m)^[ \t]*(?:export +)?(\w+) *= *{value}", text)
    values = {name: "".join(value).strip() for name, *value in found}
    return {name: unknown(f"${name}") if "$" in value else value for name, value in values.items()}
