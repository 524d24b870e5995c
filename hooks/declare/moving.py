"""Follows a change of the pin in each file that has the old one, whichever tool wrote it there."""

import re
from collections.abc import Iterator

from . import compiled
from .pin import Pin
from .plan import Plan, mentions

# Prose tells of the past, and a lock file is its tool's to write.
LEFT_ALONE = re.compile(
    r"\.(md|rst|lock|whl)$|(^|/)(pylock\.|\.copier-answers|(?i:change|news|history))"
)


def follow(plan: Plan, old: Pin) -> None:
    """Within one kind of pin, only its parts change. Else the file is marked as outdated."""
    found, new = mentions(old.name), plan.pin
    for path, texts in _mentioning(plan, old):
        if _kind(old) == _kind(new):
            plan.write(path, found.sub(lambda m: m[1] + _moved(m[2], old, new), plan.text(path)))
        elif all(_pins(text, old) for text in texts):
            plan.outdated[path] = old.name


def name_the_rest(plan: Plan, old: Pin) -> None:
    """Each line that still asks for something else than the new pin."""
    for pin in (old, plan.pin):
        for path, _ in _mentioning(plan, pin):
            for found in mentions(pin.name).finditer(text := plan.text(path)):
                # A tool's table may only say on which index the harness is.
                if not _pins(found[2], plan.pin) and not re.search(r"\bindex\s*=", found[2]):
                    cause = "has the old pin" if _pins(found[2], old) else "pins it in its own way"
                    line = text.count("\n", 0, found.start()) + 1
                    why = f"it {cause}. This version of the harness is"
                    plan.leave(path, line, why, plan.for_pip())


def _mentioning(plan: Plan, pin: Pin) -> Iterator[tuple[str, list[str]]]:
    hint = re.compile(f"{pin.name.rpartition('-')[2]}|subdirectory=harness", re.IGNORECASE)
    for path in plan.files:
        if not LEFT_ALONE.search(path) and hint.search(text := plan.text(path)):
            texts = [text for _, text in mentions(pin.name).findall(text)]
            if texts and "\0" not in text and not compiled.find([path]):
                yield path, texts


def _parts(pin: Pin) -> list[str]:
    """What a tool keeps of a pin, however it writes it: a git URL and its ref, or the version."""
    if pin.git:
        return [pin.git["url"].removeprefix("file://"), pin.git["ref"]]
    return [pin.parsed.url] if pin.parsed.url else _versions(pin.text)[:1]


def _versions(text: str) -> list[str]:
    """Those after the name that the text starts with."""
    return re.findall(r"\d[\w.*+!]*", re.sub(r"^[\w.-]+?(-(?=\d+[.+])|(?![\w.-]))", "", text))


def _kind(pin: Pin) -> tuple[object, ...]:
    """The parts of a pin can stand in the places of another's that is of the same kind."""
    scheme = (pin.parsed.url or "").startswith("git+file:")
    operators = sorted(each.operator for each in pin.parsed.specifier)
    return pin.name, bool(pin.wheel), bool(pin.git), scheme, operators


def _alone(part: str) -> str:
    start = "" if part.startswith("/") else r"(?<![\w.])"  # a path may follow its host
    return start + re.escape(part) + r"(?![\w.+]|-(?!py3-))"


def _pins(text: str, pin: Pin) -> bool:
    if pin.parsed.url:
        return all(re.search(_alone(part), text) for part in _parts(pin))
    # Only the first version after the name is ours: other packages may share the line.
    return _versions(text)[:1] == _parts(pin)


def _moved(text: str, old: Pin, new: Pin) -> str:
    if not _pins(text, old):
        return text
    if text.startswith(old.text):
        return new.text + text.removeprefix(old.text)
    for was, now in zip(_parts(old), _parts(new), strict=True):
        text = now.join(re.split(_alone(was), text, maxsplit=0 if old.wheel else 1))
    return text
