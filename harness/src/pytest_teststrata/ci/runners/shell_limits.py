"""The uses of a shell's own commands that are not modelled, and change what later commands mean."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .unknown import is_known

# The flags that are modelled, or that change nothing of interest. Any other is not.
FLAGS = {
    **dict.fromkeys(("local", "declare", "typeset", "readonly"), r"-[aAgprxF]+|--"),
    **dict.fromkeys(("pushd", "popd"), "--"),
    "export": r"-[np]+|--",
    "set": r"[-+][aefuvxbhmoCEHPT]*|--",
    "hash": "-r",
    "enable": "",
}
SHOPTS = (
    "globstar nullglob failglob extglob inherit_errexit expand_aliases errexit pipefail".split()
)


def not_modelled(words: Sequence[str]) -> str:
    """What this command uses that is not modelled, for a message. Empty if there is nothing."""
    name, *rest = words
    if name == "set" and "--" in rest:
        rest = rest[: rest.index("--")]
    flags = [word for word in rest if word.startswith(("-", "+"))]
    operands = [word for word in rest if word not in flags]
    for flag in flags if name in FLAGS else ():
        if is_known(flag) and not re.fullmatch(FLAGS[name], flag):
            return f"`{name} {flag[:4]}`"
    if name == "shopt" and "-s" in flags and not set(operands).issubset(SHOPTS):
        return "an option of `shopt`"
    if name == "alias" and "=" in "".join(operands):
        return "an alias"
    if name in ("local", "declare", "typeset"):
        variables = [word.partition("=")[0] for word in operands]
    elif name == "printf":
        variables = rest[1:2] * (rest[:1] == ["-v"])
    else:
        variables = [word.partition("[")[0] for word in operands[-1:]] * (name in ("read", "unset"))
    if any(not is_known(each) or "[" in each for each in variables):
        return f"`{name}` on a variable that is computed"
    return ""
