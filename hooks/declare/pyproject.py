"""Declares the harness in a pyproject.toml: in its groups, and uv's, Poetry's and PDM's lists.

A list that is published with the package, such as an extra, is named and not edited.
"""

import posixpath
import re
from collections.abc import Iterator

from hooks import wheel
from hooks.repository.dependencies import likeliest_for_tests, manager, uv_default_groups
from hooks.repository.folders import beside, seen_from
from hooks.repository.python_versions import too_old_for_the_harness
from hooks.repository.reading import UnreadableError
from hooks.repository.requirement_lines import brings_pytest, extras_of, name_of
from pytest_teststrata.analysis.distributions import canonical, table
from pytest_teststrata.policy.schema import Keys

from . import lists, placement
from .plan import Plan
from .toml_edits import UnusualError, array, differ_only_in, get, line_in, put_table, strings

GROUPS, UV, POETRY = "dependency-groups", ("tool", "uv"), ("tool", "poetry")
PDM = ("tool", "pdm", "dev-dependencies")
PUBLISHED = "it is published metadata. Wherever pytest is installed from there, install this too"


def declare(plan: Plan) -> None:
    projects = [Project(plan, path) for path in plan.manifests("pyproject.toml")]
    for project in projects:
        if not lists.unreadable(plan, project.path):
            lists.all_or_none(plan, project.path, project.declare)
    for project in projects:  # without pytest in any list, it may come with something else
        if not project.folder and not plan.is_declared() and not plan.unusual:
            lists.all_or_none(plan, project.path, project.put_in_default_group)


class Project:
    """One pyproject.toml. A list in it is known by its keys."""

    def __init__(self, plan: Plan, path: str) -> None:
        self.plan, self.path, self.folder = plan, path, posixpath.dirname(path)
        self.data = plan.toml(path)
        try:
            self.tool = manager(self.folder)
        except UnreadableError:  # this file, or one above it, is named as unreadable
            self.tool = ""

    def declare(self) -> None:
        wanted = [keys for keys in self._lists() if self._wants(keys)]
        for keys in wanted:
            if self._has_it(keys) or not any(other in wanted for other in self._included(keys)):
                self._put(keys)
        if published := [keys for keys in self._published() if self._lists_pytest(keys)]:
            if not wanted:
                self.put_in_default_group()
            where = line_in(self.plan.text(self.path), published[0], "pytest")
            self.plan.leave_to_user(self.path, where, PUBLISHED, self.plan.for_pip(self.folder))

    def put_in_default_group(self) -> None:
        """Uses a list that the project's tool installs by default, if there is one."""
        known = list(self._lists())
        choices: list[Keys]
        if self.tool == "uv":
            names = uv_default_groups(self.folder)
            choices = [(GROUPS, likeliest_for_tests(names))] if names else []
            choices += [(*UV, "dev-dependencies")] if "dev" in names else []
        elif self.tool == "poetry":
            optional = table(self.data, *POETRY, "group", "dev").get("optional")
            name = "teststrata" if optional else "dev"
            choices = [(*POETRY, "group", name, "dependencies"), (GROUPS, name)]
            choices.append((*POETRY, "dev-dependencies"))
        else:
            choices = [(GROUPS, "dev"), (*PDM, "dev")] if self.tool == "pdm" else []
        if choices and self.data:
            self._put(next((keys for keys in choices if keys in known), choices[0]))

    def gives(self, group: str) -> list[str]:
        """The requirements of a dependency group, with those of the groups that it includes."""
        keys = (GROUPS, group)
        return [x for each in (keys, *self._included(keys)) for x in self._entries(each)]

    def _lists(self) -> Iterator[Keys]:
        groups = table(self.data, GROUPS)
        yield from ((GROUPS, name) for name in groups)
        yield from ((*PDM, name) for name in table(self.data, *PDM))
        for name in table(self.data, *POETRY, "group"):
            if name not in groups:  # else Poetry's table only adds to the entries of that one
                yield (*POETRY, "group", name, "dependencies")
        for keys in ((*UV, "dev-dependencies"), (*POETRY, "dev-dependencies")):
            if get(self.data, keys) is not None:
                yield keys

    def _published(self) -> Iterator[Keys]:
        extras = ("project", "optional-dependencies")
        yield from (("project", "dependencies"), (*POETRY, "dependencies"))
        names = table(self.data, *extras)
        yield from ((*extras, name) for name in names if not placement.CHECKERS.fullmatch(name))

    def _entries(self, keys: Keys) -> list[str]:
        return strings(self.data, *keys) or [*table(self.data, *keys)]

    def _lists_pytest(self, keys: Keys) -> bool:
        return any(map(brings_pytest, self._entries(keys)))

    def _has_it(self, keys: Keys) -> bool:
        plan, entries = self.plan, self._entries(keys)
        return any(plan.is_ours(x) or plan.is_outdated(self.path, x) for x in entries)

    def _wants(self, keys: Keys) -> bool:
        """Whether a list has the harness, or pytest, also through an extra of its project."""
        if self._has_it(keys):
            return True
        if any(map(placement.CHECKERS.fullmatch, keys)):
            return False
        own = canonical(str(table(self.data, "project").get("name")))
        names = [name for x in self._entries(keys) if name_of(x) == own for name in extras_of(x)]
        through = [("project", "optional-dependencies", name) for name in names]
        return any(map(self._lists_pytest, [keys, *through]))

    def _included(self, keys: Keys) -> list[Keys]:
        """The groups that a group includes, at any depth."""
        found = [keys]
        for each in found:
            names = [table(entry).get("include-group") for entry in array(self.data, *each)]
            groups = {canonical(name): (GROUPS, name) for name in table(self.data, GROUPS)}
            named = (groups.get(canonical(str(name))) for name in names if name)
            found += [other for other in named if other and other not in found]
        return found[1:]

    def _put(self, keys: Keys) -> None:
        plan, path, pin = self.plan, self.path, self.plan.pin
        old = too_old_for_the_harness(self.folder)
        if keys[:2] == POETRY:
            lists.into_table(plan, path, keys, pin.for_poetry(self.folder, old))
            return
        if any(map(plan.is_ours, self._entries(keys))) and path not in plan.outdated:
            return
        by_pdm = keys[:3] == PDM or self.tool == "pdm"
        backend = str(table(self.data, "build-system").get("build-backend"))
        if by_pdm and not re.match("setuptools|flit|hatchling", backend):
            lists.into_array(
                plan, path, keys, pin.as_url("file:///${PROJECT_ROOT}/", self.folder, old)
            )
            return
        lists.into_array(plan, path, keys, pin.line(old))
        if by_pdm:  # with those backends it takes no relative path, or none that uv can parse
            self._set_pdm_source()
            return
        for sources, is_read in self._sources(keys).items():
            source = {"path": pin.wheel_from(self.folder)} if pin.wheel and is_read else {}
            lists.into_table(plan, path, sources, source)

    def _set_pdm_source(self) -> None:
        keys, wanted = ("tool", "pdm", "source"), bool(self.plan.pin.wheel)
        url = seen_from(self.folder, wheel.FOLDER)
        source = f'[[{".".join(keys)}]]\nname = "teststrata"\ntype = "find_links"\nurl = "{url}"\n'

        def edit(text: str) -> str:
            edited = put_table(text, keys, source) if wanted else text.replace(f"\n{source}", "")
            if edited == text or not differ_only_in(text, edited, keys):
                raise UnusualError
            return edited

        if wanted != any(get(x, ("url",)) == url for x in array(self.plan.toml(self.path), *keys)):
            add = source.replace("\n", "\n    ").strip()
            lists.attempt(self.plan, self.path, keys, add if wanted else "", edit)

    def _sources(self, keys: Keys) -> dict[Keys, bool]:
        """The tables that can give an entry's path, and whether this project's tools read each."""
        by_poetry = self.tool == "poetry" and keys[0] == GROUPS
        with_uv = beside(self.path, "uv.lock") in self.plan.files or get(self.data, UV) is not None
        return {
            (*UV, "sources"): with_uv or not by_poetry,
            (*POETRY, "group", keys[1], "dependencies"): by_poetry,
        }
