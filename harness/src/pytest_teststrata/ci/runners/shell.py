"""Follows shell text along every way that it may take."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest

from .model import STRICT, Call, Found, Wrote
from .shell_commands import Commands
from .shell_failures import COMPOUND, HIDDEN, WAITS_FOR_ONE, Fate, changes_files, gives_up, unused
from .shell_patterns import either, holds, matches, opposite
from .shell_state import State, bounded, distinct, merged
from .shell_syntax import Node, Text
from .shell_words import Undecided
from .signs import may_run_tests
from .unknown import is_known, unknown

MAX_ROUNDS = 50  # of a loop whose end is known; then what it changes becomes unknown


class Shell(Commands):
    def follow(self, script: Node, words: Sequence[str], options: frozenset[str]) -> None:
        """Fills `found`. Raises Exhausted."""
        env = self.context.env
        if env.keys() & {"SHELLOPTS", "BASH_ENV"}:  # either can switch them on
            options |= STRICT
        first = State(self.context.folder, tuple(words), env, frozenset(env), options=options)
        if self.context.file(env.get("BASH_ENV", "")):
            self.lose_track("BASH_ENV")
        try:
            self.script = script
            self.run(script, [first._replace(unused=unused(script, first))])
        finally:
            if self.lost:
                self._give_up()

    def _give_up(self) -> None:
        """Any call may have other words than it seems to, and others may have been missed."""
        self._doubt(0)
        kept: list[Found] = [item for item in self.found if not isinstance(item, Call)]
        if kept != self.found or may_run_tests(self.text):
            kept.append(self.context.unread(f"a script uses {self.lost}, which is not followed"))
        self.found = kept

    def run(self, node: Node, states: Sequence[State], fate: Fate | None = None) -> list[State]:
        """Without a `fate`, the node's exit code is that of the command that it is part of."""
        outer, fate = self.fate, fate or self.fate
        if node.kind == "block":
            for part, following in zip_longest(node.parts, node.parts[1:]):
                own = fate.before(following, states[0]) if following and states else fate
                states = self.run(part, states, own)
            return list(states)
        after = [state for state in states if state.leaving]
        # A way that has ended well skips what the others go on to write.
        doubt = any(state.leaving != "exit" or state.ok is not False for state in after)
        waiting, start = [state for state in reversed(states) if not state.leaving], len(self.found)
        written = []
        while waiting:
            state, before = waiting.pop(), len(self.found)
            self.budget.spend(1 + len(states) // 8 + len(state.values) // 200)
            self.fate = fate if node.kind in COMPOUND else fate.under(state)
            try:
                after += getattr(self, f"_{node.kind}")(node, state)
                if self.found[before:] and gives_up(node, self.script, state, fate):
                    self.forgive(before, "the loop around it ends well even if every try fails")
                written.append([item for item in self.found[before:] if isinstance(item, Wrote)])
            except Undecided as undecided:
                name = str(undecided)
                waiting += [state.assign(name, None), state._replace(filled=state.filled | {name})]
        self.fate = outer
        if doubt or any(texts != written[0] for texts in written):
            self._doubt(start)
        elif written[1:]:
            self.found[start:] = [*_without_writes(self.found[start:]), *written[0]]
        ended = [state for state in after if state.leaving == "exit" and state.printed is None]
        if ended[1:]:  # nothing but their status matters any more
            after = [state for state in after if state not in ended] + [merged(ended)]
        return bounded(after, self.text)

    def _doubt(self, start: int) -> None:
        self.found[start:] = [
            item._replace(sure=False) if isinstance(item, Wrote) else item
            for item in self.found[start:]
        ]

    @contextmanager
    def _perhaps(self, doubt: object) -> Iterator[None]:
        start = len(self.found)
        yield
        if doubt:
            self._doubt(start)

    def _chain(self, node: Node, state: State) -> list[State]:
        states = self.run(node.parts[0], [state], self.fate.in_chain(node, 0, state))
        for at, link in enumerate(node.parts[1:], 1):
            good, bad, gone = _outcomes(states)
            going, staying = (good, bad) if link.text == "&&" else (bad, good)
            with self._perhaps(staying):
                ends = self.run(link, going, self.fate.in_chain(node, at, state))
                states = bounded(ends + staying + gone, self.text)
        return states

    def _negation(self, node: Node, state: State) -> list[State]:
        states = self.run(node.parts[0], [state], self.fate.negated())
        return [s if s.leaving else s._replace(ok=opposite(s.ok)) for s in states]

    def _subshell(self, node: Node, state: State) -> list[State]:
        why = self.fate.dropped
        if node.text == "&":
            unheard = not WAITS_FOR_ONE.search(self.text)
            why = "it runs in the background, and no `wait` asks for its exit code" * unheard
        with self._process(node, why):
            ends = self.run(node.parts[0], [state], Fate(tested=self.fate.tested))
        return [state._replace(ok=end.ok, printed=end.printed) for end in ends]

    @contextmanager
    def _process(self, node: Node, why: str) -> Iterator[None]:
        """A shell whose exit code is dropped fails nothing, whatever is done inside it."""
        start = len(self.found)
        yield
        self.forgive(start, "" if not why or changes_files(node) else why)

    def _pipeline(self, node: Node, state: State) -> list[State]:
        piped, why = state.piped, "a pipe without `pipefail` drops its exit code"
        for part in node.parts[:-1]:
            with self._process(part, self.fate.dropped if "pipefail" in state.options else why):
                piped = self.output(part, state._replace(piped=piped))
        ends = self.run(node.parts[-1], [state._replace(piped=piped)])
        return [state._replace(ok=None, printed=end.printed) for end in ends]

    def _branch(self, node: Node, state: State) -> list[State]:
        fate = self.fate.in_condition(node, state)
        good, bad, gone = _outcomes(self.run(node.parts[0], [state], fate))
        with self._perhaps(good and bad):
            otherwise = [state._replace(ok=True) for state in bad]
            return self.run(node.parts[1], good) + self.run(node.parts[2], otherwise) + gone

    def _case(self, node: Node, state: State) -> list[State]:
        expander = self.expander(state)
        subject = expander.text(node.words[0])
        done: list[State] = []
        falling: list[State] = []
        looking = [expander.state._replace(ok=True)]
        with self._perhaps(not is_known(subject)):
            for arm in node.parts:
                fits = either(matches(subject, expander.pattern(word)) for word in arm.words)
                with self._perhaps(fits is None):
                    ends = self.run(arm, falling + ([] if fits is False else looking))
                falling, looking = [], [] if fits else looking
                {";&": falling, ";;&": looking}.get(arm.text, done).extend(ends)
        return done + falling + looking

    def _each(self, node: Node, state: State) -> list[State]:
        expander = self.expander(state)
        items, states = expander.fields(node.words), [expander.state]
        done: list[State] = []
        early = self.fate.before(node.parts[0], state)
        if early.dropped == HIDDEN:
            early = early._replace(
                dropped="without `set -e`, the loop's next round hides its exit code"
            )
        for number, item in enumerate(items, 1):
            states = [state.assign(node.text, item) for state in states]
            if is_known(item):
                fate = early if number < len(items) else self.fate
                states = _next_round(self.run(node.parts[0], states, fate), done)
            else:  # it may stand for any number of words
                loop = Node("loop", (Node("arithmetic", words=((),)), node.parts[0]))
                states = self.run(loop, states)
            done = bounded(done, self.text)
        return states + done

    def _loop(self, node: Node, state: State) -> list[State]:
        states, seen, guesses = [state], [state], 0
        done: list[State] = []
        for number in range(2 * MAX_ROUNDS):
            good, bad, gone = _outcomes(self.run(node.parts[0], states, Fate(tested=True)))
            done += [state._replace(ok=None) for state in bad] + gone
            with self._perhaps(done):
                states = _next_round(self.run(node.parts[1], good), done)
            guesses += bool(done)
            states = [state for state in distinct(states) if state not in seen]
            if states and (guesses > 2 or number > MAX_ROUNDS):
                states = [state for state in [merged([seen[-1], *states])] if state not in seen]
            if not states:
                break
            seen += states
            done = bounded(done, self.text)
        return done or [merged(seen)]

    def _function(self, node: Node, state: State) -> list[State]:
        return [state._replace(functions={**state.functions, node.text: node.parts[0]}, ok=True)]

    def _test(self, node: Node, state: State) -> list[State]:
        expander, words = self.expander(state), []
        for before, word in zip(((), *node.words), node.words, strict=False):
            is_pattern = before in ((Text("="),), (Text("=="),), (Text("!="),))
            words.append(expander.pattern(word) if is_pattern else expander.text(word))
        return [expander.state._replace(ok=holds(words, patterns=True))]

    def _arithmetic(self, node: Node, state: State) -> list[State]:
        expander = self.expander(state)
        text = expander.text(node.words[0])
        number = expander.number(text)
        if number is None:
            return [state.forget(re.findall(r"\b[A-Za-z_]\w*", text))._replace(ok=None)]
        return [state._replace(ok=number != 0)]

    def _redirected(self, node: Node, state: State) -> list[State]:
        expander, inner, file = self.expander(state), state, None
        for redirect in node.redirects:
            target = expander.text(redirect.target)
            if redirect.operator.startswith("<<"):
                inner = inner._replace(piped=target + "\n" * (redirect.operator == "<<<"))
            elif redirect.operator == "<":
                inner = inner._replace(piped=unknown(f"$(cat {target})"))
            elif redirect.operator[0] == ">" and redirect.stream in ("", "1", "&"):
                stream = "/dev/stdout" if target == "1" else "/dev/stderr"
                file = stream if redirect.operator == ">&" else target
        if file is None or file == "/dev/stdout":
            return [end._replace(piped=state.piped) for end in self.run(node.parts[0], [inner])]
        ends = self.run(node.parts[0], [inner._replace(printed="")])
        texts = dict.fromkeys(end.printed or "" for end in ends)
        if not file.startswith("/dev/"):
            self.found += [Wrote(file, text, len(texts) == 1) for text in texts]
        return [end._replace(piped=state.piped, printed=state.printed) for end in ends]

    def output(self, node: Node, state: State) -> str:
        ends = self.run(node, [state._replace(printed="")])
        # The way on which `cd "$place" || exit` fails says nothing.
        texts = {end.printed or "" for end in ends if end.ok is not False or not ends[1:]}
        return texts.pop() if len(texts) == 1 else unknown("output")


def _without_writes(found: list[Found]) -> list[Found]:
    return [item for item in found if not isinstance(item, Wrote)]


def _outcomes(states: list[State]) -> tuple[list[State], list[State], list[State]]:
    """Those in which the last command may have succeeded, may have failed, and has left."""
    here = [state for state in states if not state.leaving]
    good = [state._replace(ok=True) for state in here if state.ok is not False]
    bad = [state._replace(ok=False) for state in here if state.ok is not True]
    return good, bad, [state for state in states if state.leaving]


def _next_round(states: list[State], done: list[State]) -> list[State]:
    """Those that go round a loop again. The rest join `done`."""
    again = []
    for state in states:
        if state.levels > 1:
            done.append(state._replace(levels=state.levels - 1))
        elif state.leaving in ("", "continue"):
            again.append(state._replace(leaving="", levels=0))
        else:
            done.append(state._replace(leaving="", levels=0) if state.levels else state)
    return again
