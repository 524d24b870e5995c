"""Takes the text of a policy from format 1 to format 2, for the loader and for an update alike.

Format 1 had an `edition`, which was 1 unless given. A rule of a later edition only warned. A table
[editions.N.NAME] added its demands to [NAME] if N was no later, and else only warned of them.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from . import editing
from .editing import STRING, TOKEN, items, line_end, line_start, parts, settings, with_value
from .schema import BadSetting, Keys

RULES_SINCE = {
    2: "open-transaction hollow-test dead-setting",
    3: "orphan-test",  # by the CI's jobs. By its suites, a policy that has some always enforced it
    4: "no-fakes canned-mock forbidden-permission unshared-fixture unclean-database no-golden "
    "unguarded-import framework-marker foreign-error unregistered-case unused-case expired-waiver",
}
ANNOUNCEMENT = re.compile(r"(?m)^# --- What the style now demands too\. .*\n\n?")
PUT_OFF = "# Not in force: "  # begins each line of a later edition's demands


class Demand(NamedTuple):
    edition: int
    keys: Keys
    value: str
    comments: str  # whole lines, which go where it goes


def migrated(text: str) -> str:
    """The policy in format 2. A text of another format than 1 comes back as it is."""
    stored = settings(text)
    if stored.get(("format",)) != "1":
        return text
    edition = _edition(text)
    text, demands = _without_editions(ANNOUNCEMENT.sub("", text), edition)
    for demand in sorted(demands, key=lambda demand: demand.edition):
        text = _with_demand(text, demand)
    text = with_value(text, ("format",), "2")
    has_suites = any(keys[0] == "suites" for keys in stored)
    for since, rules in RULES_SINCE.items():
        for rule in rules.split() if since > edition else ():
            if not (rule == "orphan-test" and has_suites):
                text = softened(text, rule)
    return text


def softened(text: str, rule: str) -> str:
    """The policy with the rule at "warn", unless the policy has chosen a level."""
    keys = ("rules", rule)
    return text if keys in settings(text) else with_value(text, keys, '"warn"')


def stored_keys(text: str, keys: Keys, entry: str) -> Keys:
    """The keys under which a file of format 1 has a value, or that `entry` of a list."""
    stored = settings(text)
    found, value = keys, stored.get(keys, "")
    for place, demand in stored.items():
        if place[0] == "editions" and place[2:] == keys and _in_force(place, stored):
            had_it = entry in items(value) or (demand[0] == "[" and entry not in items(demand))
            if not value or (not had_it and _tightened(value, demand) != value):
                found, value = place, _tightened(value, demand)
    return found


def _in_force(keys: Keys, stored: dict[Keys, str]) -> bool:
    given = stored.get(("edition",), "1")
    return keys[1].isdecimal() and given.isdecimal() and int(keys[1]) <= int(given)


def _edition(text: str) -> int:
    for part in parts(text):
        number = {"edition": part.value, "editions": (*part.keys, "1")[1]}.get(part.keys[0], "1")
        astray = part.keys[0] == "editions" and part.is_plain and len(part.keys) < 4
        if astray or not number.isdecimal():
            raise BadSetting(part.keys, "an edition is a whole number, as in [editions.2.layout]")
    return int(settings(text).get(("edition",), "1"))


def _without_editions(text: str, edition: int) -> tuple[str, list[Demand]]:
    """Takes out the demands that are in force, and makes comments of the others."""
    found = [part for part in parts(text) if part.keys[0] in ("edition", "editions")]
    demands: list[Demand] = []
    for statement in reversed([part for part in found if not part.inline]):
        start, end = line_start(text, statement.start), line_end(text, statement.end)
        head, lines, tail = text[:start], text[start:end], text[end + 1 :]
        within = [part for part in found if start <= part.start < end and part.keys[1:]]
        due = [part for part in within if int(part.keys[1]) <= edition]
        left = "".join(f"{token}\n" for token in TOKEN.findall(lines) if token[0] == "#")
        values = [part for part in due if part.is_plain]
        if due != within:
            left = "".join(f"{PUT_OFF}{line}\n" for line in lines.split("\n"))
        elif values:
            left, head = (
                editing.COMMENTS_ABOVE.findall(head)[0] + left,
                editing.COMMENTS_ABOVE.sub("", head),
            )
        for part in reversed(values):
            moving, left = (left, "") if due == within and part is values[0] else ("", left)
            value = re.sub(rf"({STRING})|[ \t]*#.*", r"\1", part.value)
            demands.insert(0, Demand(int(part.keys[1]), part.keys[2:], value, moving))
        head += left
        text = head[:-1] + tail if head[-2:] == "\n\n" and tail[:1] in "\n" else head + tail
    return text, demands


def _with_demand(text: str, demand: Demand) -> str:
    keys = demand.keys
    text = with_value(text, keys, _tightened(settings(text).get(keys, ""), demand.value))
    place = editing.statement_of(text, keys).start
    return text[:place] + demand.comments + text[place:]


def _tightened(value: str, demand: str) -> str:
    """Lists grow, and of two floors the higher counts."""
    if value[:1] == demand[:1] == "[":
        had = items(value)
        return editing.extended(value, [v for name, v in items(demand).items() if name not in had])
    try:
        return max(value, demand, key=float)
    except ValueError:
        return demand
