"""Declares the harness in tox's `deps`, for each environment that would have only pytest.

The CI reader evaluates tox's settings. This reads them as written, with line numbers, to edit them.
"""

import contextlib
import posixpath
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from hooks.repository.dependencies import TOX_DELEGATES, has_pytest, requirements_of
from hooks.repository.folders import beside
from hooks.repository.python_versions import too_old_for_the_harness
from hooks.repository.reading import UnreadableError
from hooks.repository.requirement_lines import brings_pytest
from pytest_teststrata.analysis.distributions import table
from pytest_teststrata.policy.schema import Keys

from . import lists, placement, requirements_files
from .plan import Plan
from .pyproject import Project
from .toml_edits import array, differ_only_in, get

EMBEDDED = ("tool", "tox", "legacy_tox_ini")
AFTER_DEPS = re.compile(r"extras|dependency_groups|pass_?env|set_?env|commands")  # in tox-ini-fmt
CONDITION = re.compile(r"(?:([\w{}.!,-]+(?:, +[\w{}.!,-]+)*) *:\s+)?(.*)")


class Line(NamedTuple):
    factors: str  # those for which it holds; empty for all
    text: str
    number: int = 0  # in an INI file, from 0


Section = dict[str, list[Line]]


def declare(plan: Plan) -> None:
    for path in plan.manifests("tox.ini", "setup.cfg"):
        _declare_in_ini(plan, path)
    for path in plan.manifests("tox.toml", "pyproject.toml"):
        top = () if path.endswith("tox.toml") else ("tool", "tox")
        if lists.unreadable(plan, path):
            continue
        if get(plan.toml(path), EMBEDDED):
            _declare_in_ini(plan, path, embedded=True)
        else:
            _declare_in_toml(plan, path, top)


def _requirement(plan: Plan, path: str, root: str) -> str:
    folder = posixpath.dirname(path)
    old = too_old_for_the_harness(folder)
    if plan.pin.wheel and not old:  # tox refuses a marker after a plain path
        return f"{root}/{plan.pin.wheel_from(folder)}"
    return plan.pin.as_url(f"file://{root}/", folder, old)


def _declare_in_toml(plan: Plan, path: str, top: Keys) -> None:
    base = (*top, "env_run_base")
    for keys in [base, *((*top, "env", name) for name in table(plan.toml(path), *top, "env"))]:
        data = plan.toml(path)
        own = table(data, *keys)
        settings = table(data, *base) | own
        section = {key: [*_toml_lines(data, value)] for key, value in settings.items()}
        outdated = any(plan.is_outdated(path, str(x)) for x in array(own, "deps"))
        if outdated or _lacking(plan, path, keys[-1], section, own):
            home = base if "deps" in settings and "deps" not in own else keys
            lists.into_array(plan, path, (*home, "deps"), _requirement(plan, path, "{tox_root}"))


def _toml_lines(data: dict[str, Any], value: Any, depth: int = 0) -> Iterator[Line]:
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, dict) and "of" in item and depth < 5:
            yield from _toml_lines(data, get(data, tuple(map(str, array(item, "of")))), depth + 1)
        else:
            yield Line("", str(item))


def _declare_in_ini(plan: Plan, path: str, embedded: bool = False) -> None:
    new = _requirement(plan, path, "{toxinidir}")
    # In a TOML string, the kind of quotes decides what a backslash means.
    doubled = embedded and re.search(r'legacy_tox_ini\s*=\s*"', plan.text(path))
    new = new.replace("#", "\\\\#" if doubled else "\\#")
    lines = plan.text(path).split("\n")
    for line in (x for each in _sections(lines).values() for x in each.get("deps", [])):
        if plan.is_outdated(path, line.text):
            lines[line.number] = lines[line.number].replace(line.text, new)
    for name in sorted(name for name in _sections(lines) if re.match(r"testenv(:|$)", name)):
        sections = _sections(lines)
        own = sections[name]
        settings = sections.get("testenv", {}) | own
        section = {key: [*_expanded(sections, value)] for key, value in settings.items()}
        for factors in _lacking(plan, path, name.partition(":")[2], section, own):
            sections = _sections(lines)
            home = _holder(sections, name if "deps" in own or "deps" not in settings else "testenv")
            ours = [x.number for x in sections[home].get("deps", []) if x.text == new]
            if ours and not factors:  # it was there only for some
                lines[ours[0]] = re.sub(r"[\w{}.!,-]+: ", "", lines[ours[0]], count=1)
            else:
                text = f"{factors}: {new}" if factors else new
                _insert(lines, sections[home], text, factors, plan.pin.name)
    if not embedded or differ_only_in(plan.text(path), "\n".join(lines), EMBEDDED):
        plan.write(path, "\n".join(lines))
    else:
        plan.leave_to_user(path, EMBEDDED[-1], "its layout is unusual. Add this to tox's deps", new)


def _sections(lines: list[str]) -> dict[str, Section]:
    """Each key's lines, of which the first is the key's own. The key "" has the heading."""
    found: dict[str, Section] = {}
    section: Section = {}
    key, depth = "", 0
    for number, line in enumerate(lines):
        text = re.sub(r"(^|\s)#.*|^\s*;.*", "", line).strip()
        indent = len(line) - len(line.lstrip())
        if not text:
            continue
        if heading := re.fullmatch(r"\[(.*)\]", text):
            section, key = found.setdefault(heading[1], {"": [Line("", "", number)]}), ""
            continue
        if not key or indent <= depth:
            key, *values = re.split(r"\s*[=:]\s*", text, maxsplit=1)
            text, depth = "".join(values), indent
        factors, rest = CONDITION.findall(text)[0]
        section.setdefault(key, []).append(Line(factors, rest, number))
    return found


def _reference(line: Line) -> tuple[str, str]:
    """The section and the key, for a line such as `{[base]deps}`."""
    found = re.fullmatch(r"\{\[(.+)\](\w+)\}", line.text)
    return (found[1], found[2]) if found else ("", "")


def _expanded(sections: dict[str, Section], lines: list[Line], depth: int = 0) -> Iterator[Line]:
    for line in lines:
        name, key = _reference(line)
        others = sections.get(name, {}).get(key, []) if depth < 5 else []
        yield line
        for other in _expanded(sections, others, depth + 1):
            yield other._replace(factors="-".join(filter(None, (line.factors, other.factors))))


def _holder(sections: dict[str, Section], name: str) -> str:
    """The section whose `deps` list pytest, if this one takes them whole; or else this one."""
    for line in sections[name].get("deps", []):
        other, key = _reference(line)
        theirs = sections.get(other, {}).get("deps", [])
        if key == "deps" and not line.factors and any(brings_pytest(x.text) for x in theirs):
            return other
    return name


def _insert(lines: list[str], section: Section, text: str, factors: str, name: str) -> None:
    def indent(line: Line) -> str:
        return lines[line.number][: -len(lines[line.number].lstrip())]

    tests = [each for title, each in _sections(lines).items() if title.startswith("testenv")]
    continued = [value[1] for each in (section, *tests) for value in each.values() if value[1:]]
    first = [value[0] for key, value in section.items() if key][:1] or section[""]
    usual = indent(continued[0]) if continued else indent(first[0]) + "    "
    if deps := section.get("deps"):
        entries = [line.text if factors or not line.factors else "" for line in deps]
        at = max(placement.position(entries, name), 1)
        while at < len(deps) and deps[at - 1].text.endswith("\\"):
            at += 1
        lines.insert(deps[at - 1].number + 1, (indent(deps[1]) if deps[1:] else usual) + text)
    else:
        later = (value[0].number for key, value in section.items() if AFTER_DEPS.match(key))
        at = min(later, default=max(value[-1].number for value in section.values()) + 1)
        lines[at:at] = [f"{indent(first[0])}deps =", usual + text]


def _lacking(plan: Plan, path: str, name: str, section: Section, own: Collection[str]) -> list[str]:
    """The factors for which an environment has pytest but not the harness.

    `section` has its settings, and `own` are the keys that it does not inherit.
    """

    def lines(*keys: str) -> list[Line]:
        return [line for key in keys for line in section.get(key, []) if line.text]

    with_pytest, with_harness, unresolved = list[str](), list[str](), list[str]()
    hashed = False
    for line in lines("deps"):
        option = re.fullmatch(r"(?:-r|--requirement)[ =]*(?:\{tox\w+\}(?:/|\{/\}))?(.+)", line.text)
        file = beside(path, option[1].replace("{/}", "/")) if option else ""
        hashed |= requirements_files.is_hashed(plan, file)
        if plan.is_ours(line.text) or requirements_files.gives_harness(plan, file):
            with_harness.append(line.factors)
        extras = re.fullmatch(r"(?:-e *)?(?:\.|\{tox\w+\})\[(.*)\]", line.text)
        listed = brings_pytest(line.text) or requirements_files.gives_pytest(plan, file)
        if listed or (extras and extras_give_pytest(path, extras[1])):
            with_pytest.append(line.factors)
    by_tool = lines("runner", "commands_pre", "commands", "install_command")
    if hashed or any(TOX_DELEGATES.search(line.text) for line in by_tool):
        return []
    project = Project(plan, beside(path, "pyproject.toml"))
    for line in lines("dependency_groups"):
        given = [x for group in re.findall(r"[\w.-]+", line.text) for x in project.gives(group)]
        # pip knows no source for a group's entry, but is content with a wheel that `deps` gave.
        if any(map(plan.is_ours, given)):
            (unresolved if plan.pin.wheel else with_harness).append(line.factors)
    runs = [x.factors for x in lines("commands") if re.search(r"\bpy\.?test\b(?![.-])", x.text)]
    if runs or "extras" in own:  # one for the docs may only inherit them
        with_pytest += [x.factors for x in lines("extras") if extras_give_pytest(path, x.text)]
    wanted = with_pytest or ([] if with_harness or unresolved else runs)
    wanted = unresolved + ([] if placement.CHECKERS.fullmatch(name) else wanted)
    have = {factor for factors in with_harness for factor in _alternatives(factors)}
    lacking = [x for factors in wanted for x in _alternatives(factors) if not {x, ""} & have]
    return [""] if "" in lacking else [",".join(dict.fromkeys(lacking))] * bool(lacking)


def _alternatives(factors: str) -> list[str]:
    return [part.strip() for part in re.split(r",(?![^{]*\})", factors)]


def extras_give_pytest(path: str, names: str) -> bool:
    with contextlib.suppress(UnreadableError):  # that file is named as unreadable
        parts = requirements_of(posixpath.dirname(path))
        chosen = [p for p in parts if p.kind == "extra" and p.name in re.findall(r"[\w.-]+", names)]
        return has_pytest(chosen)
    return False
