"""Follows one simple command of a script: an assignment, a function, a builtin or a program."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence

from ...policy.files import InputError, read_script, text_of
from .limits import Budget
from .model import STRICT, Context, Found, Wrote, doubt, forgive
from .shell_builtins import BUILTINS, output_of_filter
from .shell_failures import WATCHES, Fate
from .shell_limits import not_modelled
from .shell_parser import DECLARING, parse, spelled
from .shell_state import State
from .shell_syntax import Assignment, Malformed, Node
from .shell_words import Expander
from .signs import INSTALLERS, NAMES_TESTS, may_run_tests, quoted, sets_up, tests_in
from .unknown import TOKEN, in_full, is_known, unknown
from .variables import variables_in

MAX_DEPTH = 12


class Commands:
    def __init__(self, text: str, context: Context, budget: Budget, windows: bool) -> None:
        self.text, self.context, self.budget = text, context, budget
        self.found: list[Found] = []
        self.depth = 0
        self.downloads: set[str] = set()
        self.fate = Fate()
        self.lost = ""  # the first thing in the script that is not modelled
        # PowerShell and cmd have their own rules for exit codes, which are not modelled.
        self.watchful = windows or bool(WATCHES.search(text))

    def run(self, node: Node, states: Sequence[State]) -> list[State]:
        raise NotImplementedError

    def output(self, node: Node, state: State) -> str:
        raise NotImplementedError

    def expander(self, state: State) -> Expander:
        return Expander(state, self.context, self.budget, self.output)

    def forgive(self, start: int, why: str) -> None:
        """Note that the failures of all that was found from this place on are dropped."""
        if not self.watchful:
            self.found[start:] = forgive(self.found[start:], why)

    def lose_track(self, what: str) -> None:
        self.lost = self.lost or what

    def _unread(self, why: str, state: State) -> list[State]:
        """For code that runs in this shell and is not read, so that it may have set anything."""
        self.found.append(self.context.unread(why))
        return [state.forget(state.values)._replace(ok=None, options=state.options | STRICT)]

    def _assign(self, assignment: Assignment, state: State) -> State:
        name, expander = assignment.name, self.expander(state)
        if name in ("CDPATH", "GLOBIGNORE") and spelled(assignment.value):
            self.lose_track(name)
        # No array comes from outside, so what is added to a new one is all that it holds.
        before = expander.look(name) if assignment.items is None else state.values.get(name)
        items = (before,) if isinstance(before, str) else before or ()
        if assignment.items is None:
            text = "".join(items[:1]) * assignment.adds + expander.text(assignment.value)
            return expander.state.assign(name, (text, *items[1:]) if items[1:] else text)
        if any(re.match(r"\[.*\]=", spelled(item)) for item in assignment.items):
            return state.forget([name])
        items = items * assignment.adds + tuple(expander.fields(assignment.items))
        return expander.state.assign(name, items)

    def _declaration(self, node: Node, state: State) -> list[State]:
        return [self._declare(self.expander(state).fields(node.words), node.assignments, state)]

    def _declare(self, words: list[str], given: Sequence[Assignment], state: State) -> State:
        self.lose_track(not_modelled(words))
        flags = "".join(word for word in words if word.startswith("-"))
        pairs = [word.partition("=") for word in words[1:] if not word.startswith("-")]
        names = [name for name, _, _ in pairs] + [assignment.name for assignment in given]
        local = words[0] in ("local", "declare", "typeset") and self.depth and "g" not in flags
        if local:
            state = state._replace(hidden={**{n: state.value(n) for n in names}, **state.hidden})
        for name, equals, value in pairs:
            if not is_known(name):
                state = self._anything_set(name, state)
            elif equals or local or ("a" in flags and name not in state.values):
                state = state.assign(name, value if equals else None)
        for assignment in given:
            state = self._assign(assignment, state)
        if "n" in flags and words[0] == "export":
            state = state._replace(exported=state.exported.difference(names))
        elif "A" in flags or ("a" in flags and any(each.items is None for each in given)):
            state = state.forget(names)
        elif words[0] == "export" or "x" in flags:
            state = state._replace(exported=state.exported.union(filter(is_known, names)))
        return state._replace(ok=True)

    def _anything_set(self, source: str, state: State) -> State:
        """After `export $(cat .env)`: what such a file names is set, to who knows what."""
        for word in re.findall(r"[\w./-]+", in_full(source))[:20]:
            names = variables_in(text_of(state.place(self.context).file(word)))
            state = state.forget(names)._replace(exported=state.exported.union(names))
        return state

    def _simple(self, node: Node, state: State) -> list[State]:
        expander = self.expander(state)
        words = expander.fields(node.words)
        state = inner = expander.state
        for assignment in node.assignments:
            inner = self._assign(assignment, inner)
        if not words:
            runs = any(
                "$(" in spelled(a.value) or "`" in spelled(a.value) for a in node.assignments
            )
            said = inner if node.assignments else inner.say(inner.piped)  # as in `$(< file)`
            return [said._replace(ok=None if runs else True)]
        names = {assignment.name for assignment in node.assignments}
        ends = self._start(words, inner._replace(exported=inner.exported | names))
        return [_restored(end, state, names) for end in ends] if names else ends

    def _start(self, words: list[str], state: State, functions: bool = True) -> list[State]:
        name = words[0]
        if functions and name in state.functions:
            inner = state._replace(words=tuple(words[1:]), hidden={})
            return [
                end._replace(
                    words=state.words, hidden=state.hidden, values={**end.values, **end.hidden}
                )
                for end in self._enter(name, state.functions[name], inner)
            ]
        self.lose_track(not_modelled(words))
        if name in ("command", "builtin", "exec") and words[1:]:
            if words[1] in ("-v", "-V"):
                return self._start(["which", *words[2:]], state, False)
            rest = words[2:] if words[1] in ("-p", "--") and words[2:] else words[1:]
            self.fate = Fate() if name == "exec" else self.fate
            ends = self._start(rest, state, False)
            return [end._replace(leaving="exit") for end in ends] if name == "exec" else ends
        if name in BUILTINS:
            return [BUILTINS[name](words, state._replace(ok=True), state.place(self.context))]
        if name in DECLARING:
            return [self._declare(words, (), state)]
        if name == "eval":
            ends = self._evaluate(text := " ".join(words[1:]), state)
            hidden = TOKEN.fullmatch(text.strip()) and not sets_up(text)
            return [end.forget(end.values) for end in ends] if hidden else ends
        if name == "trap" and words[2:]:
            start = len(self.found)
            self._evaluate(words[1], state)
            self.found[start:] = doubt(self.found[start:], "a `trap` starts pytest")
            return [state]
        if name in ("source", ".") and words[1:]:
            return self._source(words, state)
        return [self._program(words, state)._replace(ok=None)]

    def _program(self, words: list[str], state: State) -> State:
        name, context = words[0], state.context(self.context)
        if name == "tee":
            files = [word for word in words[1:] if not word.startswith(("-", "/dev/"))]
            self.found += [Wrote(file, state.piped) for file in files]
        if name == "tee" or words in (["cat"], ["cat", "-"]):
            return state.say(state.piped)
        if (text := output_of_filter(words, state.piped)) is not None:
            return state.say(text)
        if words == ["git", "rev-parse", "--show-toplevel"]:
            return state.say(f"{context.root.as_posix()}\n")
        if name in ("curl", "wget") and INSTALLERS.search(in_full(" ".join(words))):
            self.downloads.update(map(posixpath.basename, words))
        script = words[1] if words[1:] and re.fullmatch(r"bash|sh|python3?|sudo", name) else name
        fetched = "." in script and posixpath.basename(script) in self.downloads
        foreign = fetched and not context.file(script) and not NAMES_TESTS.search(" ".join(words))
        written = [w.text for w in self.found if isinstance(w, Wrote) and w.file == script]
        if written and script != name and name.startswith("python") and not context.file(script):
            words = [name, "-c", "".join(written), *words[2:]]
        if not (foreign or self._is_other_tool(words, context)):
            start = len(self.found)
            self.found += context.command(words)
            self.forgive(start, self.fate.dropped)
        return state.say(unknown(f"$({' '.join(words)[:200]})"))

    def _is_other_tool(self, words: list[str], context: Context) -> bool:
        """Whether an unknown `$TOOL`, as the script's `${TOOL:-ruff}` shows, runs no tests."""
        name = TOKEN.fullmatch(words[0]) and re.fullmatch(r"\$\{?(\w+)\W*", in_full(words[0]))
        if not (name and words[1:]):
            return False
        setting = r'(?:\{NAME|\bNAME(?:=| <<< )"?\$\{\w+):?[-=]([\w.-]+)\}'.replace("NAME", name[1])
        usual = re.findall(setting, self.text)
        return bool(usual) and not any(tests_in(context.command([u, *words[1:]])) for u in usual)

    def _enter(self, name: str, body: Node, state: State, returns: bool = True) -> list[State]:
        if self.depth >= MAX_DEPTH:
            return self._unread(f"`{name}` calls itself, or goes too deep to follow", state)
        self.depth += 1
        try:
            ends = self.run(body, [state])
        finally:
            self.depth -= 1
        return [e._replace(leaving="") if returns and e.leaving == "return" else e for e in ends]

    def _evaluate(self, text: str, state: State) -> list[State]:
        if TOKEN.fullmatch(text.strip()) and sets_up(text):
            return [state._replace(ok=None)]
        try:
            self.budget.spend(len(text) // 20)
            return self._enter("eval", parse(text), state, returns=False)
        except Malformed as error:
            why = f"what `eval` is given can't be read: {error}"
            return self._unread(why, state) if may_run_tests(text) else [state._replace(ok=None)]

    def _source(self, words: list[str], state: State) -> list[State]:
        path, outer = words[1], self.context
        file = state.place(outer).file(path)
        if sets_up(path) and (not file or re.search(r"(bin|Scripts)/activate$", path)):
            return [state._replace(ok=None)]
        if not file:
            if path.startswith(("/", unknown("~"), unknown("$HOME"))) and path != "/dev/stdin":
                return [state._replace(ok=None)]
            return self._unread(f"{quoted(words)} reads a script that is not there to read", state)
        try:
            text = read_script(file)
            self.budget.spend(len(text) // 20)
            body = parse(text)
        except (InputError, Malformed) as error:
            why = f"{path} can't be read: {getattr(error, 'cause', error)}"
            harmless = isinstance(error, Malformed) and not may_run_tests(text)
            return [state._replace(ok=None)] if harmless else self._unread(why, state)
        self.watchful |= bool(WATCHES.search(text))
        inner = state.assign("BASH_SOURCE", (path,))._replace(words=tuple(words[2:]) or state.words)
        self.context = outer.through(state.place(outer).locate(path))
        try:
            ends = self._enter(path, body, inner)
        finally:
            self.context = outer
        ends = [_restored(end, state, {"BASH_SOURCE"}) for end in ends]
        return [end._replace(words=state.words) for end in ends] if words[2:] else ends


def _restored(state: State, before: State, names: set[str]) -> State:
    values = {name: value for name, value in state.values.items() if name not in names}
    values.update({name: before.values[name] for name in names if name in before.values})
    exported = (state.exported - names) | (before.exported & names)
    return state._replace(values=values, exported=exported)
