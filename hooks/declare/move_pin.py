"""Moves the harness's pin in each file that has the old one, whichever tool wrote it there."""

import re
import shlex
from pathlib import Path

from hooks.wheel import FOLDER

from . import compiled
from .pin import Pin
from .plan import ManualEdit, Plan, mentions

# Prose tells of the past, and a lock file is its tool's to write.
LEFT_ALONE = re.compile(
    r"\.(md|rst|lock|whl)$|(^|/)(pylock\.|\.copier-answers|(?i:change|news|history))"
)
ON_AN_INDEX = re.compile(r"\{\s*index\s*=")  # uv's source, which holds no version
USES_THE_WHEEL = re.compile(
    r"(?m)^[^#\n]*?\b(COPY|ADD|install|find-links)\b[^#\n]*\.teststrata\b(\S*)"
)
GONE = "it needs the old wheel, which is gone"


def concerned(plan: Plan, old: Pin) -> list[str]:
    """The files that may name either pin."""
    words = (name.rpartition("-")[2] for name in (old.name, plan.pin.name))
    hint = re.compile("|".join([*words, "subdirectory=harness"]), re.IGNORECASE)
    found = (p for p in plan.files if not LEFT_ALONE.search(p) and hint.search(plan.text(p)))
    return [path for path in found if "\0" not in plan.text(path) and not compiled.find([path])]


def follow(plan: Plan, old: Pin, path: str) -> None:
    """Puts the new pin's parts in place of the old. For another kind of pin, marks it outdated."""
    pattern, text = mentions(old.name), plan.text(path)
    texts = [found[2] for found in pattern.finditer(text)]
    if kind(old) == kind(plan.pin):
        plan.write(path, pattern.sub(lambda m: m[1] + _moved(m[2], old, plan.pin), text))
    elif texts and all(_asks_for(each, old) or ON_AN_INDEX.search(each) for each in texts):
        plan.outdated[path] = old.name


def name_the_rest(plan: Plan, old: Pin, path: str) -> None:
    """Leaves to the user each line that still asks for something other than the new pin."""
    text, new = plan.text(path), plan.for_pip()
    gone = bool(old.wheel) and not Path(old.wheel).exists()
    rest: dict[int, tuple[str, str, bool]] = {}
    for found in (*mentions(old.name).finditer(text), *mentions(plan.pin.name).finditer(text)):
        if not _asks_for(found[2], plan.pin) and not ON_AN_INDEX.search(found[2]):
            is_old = _asks_for(found[2], old)
            cause = "it has the old pin" if is_old else "it pins the harness in its own way"
            cause = GONE if is_old and gone else cause
            word = shlex.quote(new) if re.search(r"install |--with", found[1]) else new
            rest[found.start()] = f"{cause}. This version is", word, cause == GONE
    for found in USES_THE_WHEEL.finditer(text) if gone and not plan.pin.wheel else ():
        if found[1] in ("COPY", "ADD"):  # a pattern may match nothing, and the folder hold more
            breaks = "*" not in found[2] and (".whl" in found[2] or not Path(FOLDER).exists())
            rest[found.start()] = f"{GONE}. Stop copying it", "", breaks
        else:
            told = f"{GONE}. Install in its place", shlex.quote(new), ".whl" in found[2]
            rest.setdefault(found.start(), told)
    for start, (why, add, breaks) in rest.items():
        place = ManualEdit(path, text.count("\n", 0, start) + 1, why, add)
        # One that was named while it was declared has the better advice.
        named = [each for each in plan.manual_edits if each[:2] == place[:2]] or [place]
        plan.manual_edits = [each for each in plan.manual_edits if each not in named]
        plan.manual_edits += [each._replace(breaks=breaks) for each in named]


def _parts(pin: Pin) -> list[str]:
    """What a tool keeps of a pin, however it writes it: a git URL and its ref, or the version."""
    if pin.git:
        return [pin.git["url"].removeprefix("file://"), pin.git["ref"]]
    return [pin.parsed.url] if pin.parsed.url else _versions(pin.text)[:1]


def _versions(text: str) -> list[str]:
    """The versions after the name that the text starts with."""
    return re.findall(r"\d[\w.*+!]*", re.sub(r"^[\w.-]+?(-(?=\d+[.+])|(?![\w.-]))", "", text))


def kind(pin: Pin) -> tuple[object, ...]:
    """What two pins must share for the parts of one to stand in the places of the other's."""
    scheme = (pin.parsed.url or "").startswith("git+file:")
    operators = sorted(each.operator for each in pin.parsed.specifier)
    return pin.name, bool(pin.wheel), bool(pin.git), scheme, operators


def _as_a_whole_word(part: str) -> str:
    start = "" if part.startswith("/") else r"(?<![\w.])"  # a path may follow its host
    return start + re.escape(part) + r"(?![\w.+]|-(?!py3-))"


def _asks_for(text: str, pin: Pin) -> bool:
    if pin.parsed.url:
        return all(re.search(_as_a_whole_word(part), text) for part in _parts(pin))
    # Only the first version after the name is ours: other packages may share the line.
    return _versions(text)[:1] == _parts(pin)


def _moved(text: str, old: Pin, new: Pin) -> str:
    if not _asks_for(text, old):
        return text
    if text.startswith(old.text):
        return new.text + text.removeprefix(old.text)
    for was, now in zip(_parts(old), _parts(new), strict=True):
        text = now.join(re.split(_as_a_whole_word(was), text, maxsplit=0 if old.wheel else 1))
    return text
