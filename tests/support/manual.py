"""How the manual writes a step that a reader follows."""

import re

from .shell import append, replace, write

# A block of code, with the verb and file of the line that leads up to it.
BLOCK = re.compile(
    r"(?:^(Create|Replace|Add to|Change) `([^`\s]+)`.*:\n\n)?^```(\w+)\n((?s:.*?))^```",
    re.MULTILINE,
)


def edit(folder, verb, path, body):
    assert (folder / path).exists() == (verb != "Create"), f"{verb} {path}"
    if verb == "Add to":
        append(folder / path, body)
    elif verb == "Change":
        for hunk in body.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old, new = ("".join(x[1:] for x in lines if x[0] != gone) for gone in "+-")
            replace(folder / path, old, new)
    else:
        write(folder, {path: body})
