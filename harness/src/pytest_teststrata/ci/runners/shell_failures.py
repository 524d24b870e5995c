"""Whether a script drops the failure of a command, by the place where that command stands.

A failure is dropped only if nothing can act on it. Code that depends on it and sets a variable,
leaves a file or jumps may do so, as in `pytest || failed=1`, and then the failure may count.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .shell_parser import spelled
from .shell_state import State
from .shell_syntax import Node, Text, Word

HIDDEN = "without `set -e`, the commands after it hide its exit code"
# With one of these a script learns of a failure in another way than by the usual exit code.
WATCHES = re.compile(
    r"PIPESTATUS|\btrap\b.*\bERR\b|\b(?:e?grep|rg|awk)\b.*(?i:fail|passed|error)|::set-output"
    r"|--junit-?xml[= ]([\w./-]+)(?![\w./-])(?s:.*)(?<!xml[= ])\1"  # it reads the report
)
WAITS_FOR_ONE = re.compile(r"\bwait[ \t]+[^\s;&|#)]")
ONLY_SHOWS = re.compile(
    r"(?:true|:|echo|printf|cat|head|tail|ls|sleep|(?:docker|podman|kubectl)\b.* logs)(?: |$)"
)
ENDS_WELL = ("exit 0", "return 0")
JUMPS = {"exit", "return", "break", "continue", "exec", "eval", "source", ".", "trap", "kill"}
CHANGES_FILES = {"touch", "rm", "mv", "cp", "ln", "mkdir", "rmdir"}
SETS = {"unset", "let", "read", "set", "shift"}
LOG = re.compile(r"/dev/\w+|[12]|\$GITHUB_STEP_SUMMARY")
# `set -e` does not look at the exit code of these, only at the commands in them.
COMPOUND = {"block", "chain", "negation", "branch", "case", "each", "loop", "redirected"}


class Fate(NamedTuple):
    """What becomes of the exit code of the command that is being followed."""

    dropped: str = ""  # why it is, unless `set -e` ends the script first
    tested: bool = False  # it is part of a condition, where `set -e` does nothing
    read: bool = False  # the next command looks at `$?`

    def under(self, state: State) -> Fate:
        """For a command whose failure `set -e` would act on."""
        return Fate() if "errexit" in state.options and not self.tested else self

    def before(self, following: Node, state: State) -> Fate:
        """For a command that another one follows."""
        if _reads_status(following, state):
            return Fate("", self.tested, True)
        if self.tested and "errexit" in state.options:
            return Fate("inside a condition, `set -e` does not act on its exit code", True)
        return Fate(HIDDEN, self.tested)

    def in_chain(self, chain: Node, at: int, state: State) -> Fate:
        """For one of the commands that `&&` and `||` join."""
        rest = chain.parts[at + 1 :]
        if not rest:
            return self
        if _has(chain.parts[at], "negation"):
            return Fate("", True)
        for link in rest:
            if link.text == "||" and _succeeds(link, state):
                return Fate(f"`|| {_first_word(link)}` drops its exit code", True)
            if _leaves_a_trace(link, state):
                return Fate("", True)
        if any(link.text == "||" for link in rest):
            return Fate(self.under(state).dropped, True)
        if self.dropped == HIDDEN and "errexit" in state.options:
            return Fate("before `&&`, `set -e` does not act on its exit code", True)
        return Fate(self.dropped, True)

    def in_condition(self, branch: Node, state: State) -> Fate:
        """For what stands between `if` and `then`."""
        test, then, otherwise = branch.parts
        calm = _succeeds(otherwise, state) and not _leaves_a_trace(otherwise, state)
        calm = calm and not _leaves_a_trace(then, state)
        calm = calm and (_succeeds(then, state) or not _has(test, "negation"))
        return Fate("`if` tests its exit code, and no branch fails" if calm else "", True)

    def negated(self) -> Fate:
        if self.tested or self.read:
            return Fate(self.dropped, True)
        return Fate("`!` turns its failure into success", True)


def changes_files(node: Node) -> bool:
    """Whether it may note a failure in a file, which outlasts a subshell."""
    conditional = (part for part in _nodes(node) if part.kind in ("chain", "branch"))
    parts = (inner for part in conditional for inner in part.parts[1:])
    return any(map(_writes, parts)) or ("?" in _variables(node) and _writes(node))


def unused(script: Node, state: State, but: Node | None = None) -> frozenset[str]:
    """The variables that a script sets and at most prints, if what `but` does is left aside."""
    names = _assigned(script)
    acting = list(_acting(script, state, but)) if names else []
    text = "\n".join(" ".join(map(spelled, _words(part))) for part in acting)
    if re.search(r"(?m)^(source|\.|eval) (?!.*activate)", text):  # that code may read any
        return frozenset()
    return frozenset(names.difference(re.findall(r"(?<![\w./-])\w+|(?<=\w-)\w+", text)))


def gives_up(loop: Node, script: Node, state: State, fate: Fate) -> bool:
    """Whether it is a loop that comes to an end, and leaves no sign that its last try failed."""
    if not (loop.kind == "each" or (loop.kind == "loop" and _counts_tries(loop))):
        return False
    state = state._replace(unused=unused(script, state, loop))
    if not all(_is_unused(name, state) for name in _assigned(loop)):
        return False
    leaves = any(words[0] in ("exit", "return") for words in _commands(loop))
    rest = script.parts[script.parts.index(loop) + 1 :] if loop in script.parts else (loop,)
    if leaves and not all(_succeeds(part, state) for part in rest):
        return False
    *test, body = loop.parts
    tested = not any(_leaves_a_trace(part, state) for part in test if part.kind != "arithmetic")
    return tested and _fails_nothing(body, state, last=not fate.dropped)


def _counts_tries(loop: Node) -> bool:
    """A loop that only a success ends can't end well otherwise."""
    texts = [(part, " ".join(map(spelled, _words(part)))) for part in _nodes(loop)]
    counters = {
        n for part, text in texts if re.search(r"\$\(\(|\+\+", text) for n in _assigned(part)
    }
    return any(
        counters.intersection(re.findall(r"\w+", text))
        for part, text in texts
        if part.kind == "test" or part is loop.parts[0] or text.startswith(("[ ", "test "))
    )


def _fails_nothing(node: Node, state: State, last: bool) -> bool:
    """Whether only conditions can fail in a loop's body. With `last`, its exit code is 0 too."""
    parts = node.parts
    if node.kind == "block":
        return all(_fails_nothing(part, state, last and part is parts[-1]) for part in parts)
    if node.kind == "branch":
        calm = all(_fails_nothing(part, state, last) for part in parts[1:])
        return calm and not _leaves_a_trace(parts[0], state)
    if node.kind == "chain":
        calm_links = [_fails_nothing(link, state, True) for link in parts]
        tested = (link for link, calm in zip(parts, calm_links, strict=True) if not calm)
        caught = any(link.text == "||" and all(calm_links[at:]) for at, link in enumerate(parts))
        traces = any(_leaves_a_trace(link, state) for link in tested)
        return calm_links[-1] and (caught or not last) and not traces
    if node.kind == "arithmetic":  # `((n++))` fails where n is 0
        name = spelled(node.words[0]).strip().removesuffix("++")
        return _is_unused(name, state) and bool(re.fullmatch("[1-9]", str(state.value(name))))
    return _commands(node) in ([["break"]], [["continue"]]) or _succeeds(node, state)


def _acting(node: Node, state: State, but: Node | None) -> Iterator[Node]:
    """Its parts, without those that only print or choose what to print."""
    shown = Node("block", node.parts[1:]) if node.kind == "branch" else node
    if node is but or (_succeeds(shown, state) and not _leaves_a_trace(node, state)):
        return
    yield node
    for part in node.parts:
        opens = node.kind in COMPOUND - {"redirected"} or any(n is but for n in _nodes(part))
        yield from _acting(part, state, but) if opens else _nodes(part)


def _assigned(node: Node) -> set[str]:
    names = set()
    for part in _nodes(node):
        names |= {each.name for each in part.assignments if not part.words}
        if part.kind in ("each", "arithmetic"):
            text = part.text or spelled(part.words[0])
            names |= set(re.findall(r"\b[A-Za-z_]\w*", text))
    return names


def _is_unused(name: str, state: State) -> bool:
    return name in state.unused and name not in state.exported and "allexport" not in state.options


def _sets(node: Node, state: State) -> bool:
    """Whether this one command gives a variable a value that matters, or runs code for it."""
    words = "".join(map(spelled, _words(node))) if node.assignments else ""
    heard = not all(_is_unused(each.name, state) for each in node.assignments)
    return not node.words and (heard or bool(re.search(r"\$\((?!\()|`", words)))


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from _nodes(part)


def _has(node: Node, kind: str) -> bool:
    return any(part.kind == kind for part in _nodes(node))


def _commands(node: Node) -> list[list[str]]:
    simple = (part for part in _nodes(node) if part.kind == "simple")
    return [[spelled(word) for word in part.words] or [""] for part in simple]


def _first_word(node: Node) -> str:
    name = _commands(node)[0][0] if _commands(node) else ":"
    noted = (f"{each.name}=..." for part in _nodes(node) for each in part.assignments)
    return "exit 0" if name == "exit" else name or next(noted, ":")


def _words(node: Node) -> list[Word]:
    """The words of a node, without those of the commands inside it."""
    values = (word for each in node.assignments for word in (each.value, *(each.items or ())))
    return [*node.words, *(redirect.target for redirect in node.redirects), *values]


def _variables(node: Node) -> str:
    """The text of all that it expands."""
    return " ".join(_expansions(word) for part in _nodes(node) for word in _words(part))


def _expansions(word: Word) -> str:
    return spelled(tuple(part for part in word if not isinstance(part, Text)))


def _reads_status(node: Node, state: State) -> bool:
    if _succeeds(node, state):
        return False
    first = node
    while first.kind in ("block", "chain", "branch") and first.parts:
        first = first.parts[0]
    bare = (["exit"], ["return"])
    return any(
        "?" in _variables(part) or any(words in bare for words in _commands(part))
        for part in (first, *_called(first, state))
    )


def _called(node: Node, state: State) -> Sequence[Node]:
    return [state.functions[name] for name, *_ in _commands(node) if name in state.functions]


def _writes(node: Node) -> bool:
    targets = (r.target for part in _nodes(node) for r in part.redirects if ">" in r.operator)
    to_file = not all(LOG.fullmatch(spelled(target)) for target in targets)
    return to_file or any(words[0] in CHANGES_FILES for words in _commands(node))


def _leaves_a_trace(node: Node, state: State) -> bool:
    """Whether later commands can tell that it has run."""
    sets = any(
        part.kind in ("declaration", "arithmetic") or _sets(part, state) for part in _nodes(node)
    )
    names = {words[0] for words in _commands(node)}
    heard = state.printed is not None or any(
        "$GITHUB_OUTPUT" in words or "$GITHUB_ENV" in words for words in _commands(node)
    )
    return sets or heard or _writes(node) or bool(names & {*JUMPS, *SETS, *state.functions})


def _succeeds(node: Node, state: State) -> bool:
    """Whether all that it does is to print to the log, and to end well."""
    plain = ("block", "chain", "simple", "subshell", "pipeline", "redirected")
    if _writes(node) or any(part.kind not in plain or _sets(part, state) for part in _nodes(node)):
        return False
    return all(
        words[0] not in state.functions
        and (ONLY_SHOWS.match(" ".join(words)) or " ".join(words) in ("", *ENDS_WELL))
        and (state.printed is None or words[0] in ("true", ":"))
        for words in _commands(node)
    )
