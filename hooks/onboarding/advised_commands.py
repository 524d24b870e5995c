"""The commands that onboarding advises. None runs a test that seems to need the network or keys.

That is a test whose marker, folder or skip says so, and any that the repository's CI keeps out of
its everyday jobs, since the reason for that can't be seen.
"""

import posixpath
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks.repository import dependencies, pytest_config
from pytest_teststrata.ci import Call, is_known
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import kind_by_name

from . import network_tests, own_selections, planned_runs, tox_environment
from .install_commands import has_harness, has_pytest
from .job_installation import manager
from .printable_values import MODES
from .runner_detection import Runner, is_ours
from .survey import Survey

# A repository's own option or variable with such a word in it keeps tests from running for real.
HOLDS_BACK = (
    r"(?i)(?<![a-z])(no|skip|without|disable|block|exclude|offline|mock|fake|stub|replay|hermetic"
    r"|fast|quick|local|unit|ci)(?![a-z])"
)
OF_PLUGINS = (
    r"--(disable-socket|allow-unix-socket|block-network|(record-mode|vcr-record|remote-data)=none"
    r"|(allow-hosts|ignore-glob|deselect)=.*)"
)
# For each tool: its command, which removes nothing, and its options for a group and an extra.
INSTALL = {
    "uv": ("uv sync --inexact", "--group", "--extra {}"),
    "poetry": ("poetry install", "--with", "--extras {}"),
    "pdm": ("pdm install", "--group", "--group {}"),
    "pipenv": ("pipenv install --dev", "--categories", ""),
    "pip": ("pip install", "--group", '-e ".[{}]"'),
}


class Advice:
    """For the tests of one start."""

    def __init__(self, survey: Survey, runner: Runner, start: planned_runs.Start) -> None:
        self.survey, self.start = survey, start
        found = tox_environment.find(start.folder, "3", "pytest")
        self.tox = found.call if found else None
        self.folder = tox_environment.folder_of(self.tox, start.folder)
        self.code = network_tests.code_of(survey, start)
        self.keyed = network_tests.keyed(survey, start)
        self.plain = own_selections.of_call(
            Call(tuple(start.paths), start.folder or "."), start, True
        )
        self.theirs = own_selections.selections(survey, start, runner.selection)
        self.everyday = [each for each in self.theirs if each.everyday]
        self.ignored = {
            *network_tests.paths(survey, start),
            *(p for t in self.theirs for p in t.ignored),
        }
        self.unwanted = {f: {n for t in self.theirs for n in t.unwanted(f)} for f in ("-m", "-k")}
        self.unwanted["-m"].update(
            network_tests.markers(survey, start), network_tests.tags(survey, start)
        )
        for each in self.theirs if self.everyday else ():
            if not each.everyday:
                self._leave_to(each)
        # A job that leaves the unit tests to another has some other reason.
        self.ignored = {path for path in self.ignored if kind_by_name(path) != "unit"}
        self.unwanted["-m"] = {name for name in self.unwanted["-m"] if kind_by_name(name) != "unit"}

    def _leave_to(self, special: own_selections.Selection) -> None:
        """What a nightly job or one with keys asks for by name, and no everyday job does."""
        for flag, names in self.unwanted.items():
            names |= special.asked(flag).difference(*(each.asked(flag) for each in self.everyday))
        usual = [path for each in self.everyday for path in each.paths]
        self.ignored |= {p for p in special.paths if not any(within(u, [p]) for u in usual)}

    def commands(self, *options: str) -> list[str]:
        """For a person at the project's root: one for each way in which the CI chooses tests."""
        lines = []
        for (markers, keywords), paths in self._choices().items():
            words = [posixpath.relpath(path, self.folder or ".") for path in paths]
            start = self.start._replace(paths=[]) if paths else self.start
            words += start.arguments(self.folder)
            ignored = sorted(self.ignored - {*(self.plain.ignored if self.plain else ())})
            ignored = [path for path in ignored if within(path, paths or ["."])]
            words += network_tests.ignoring(ignored, self.start, self.folder, ())
            words += self._without_keyed(paths or ["."])
            words += [*self._expression("-m", markers), *self._expression("-k", keywords)]
            words += dict.fromkeys(self._switches())
            line = " ".join([*self._environment(), "pytest", *map(_quoted, [*words, *options])])
            lines.append(f"(cd {shlex.quote(self.folder)} && {line})" if self.folder else line)
        return lines

    def _without_keyed(self, paths: list[str]) -> list[str]:
        """By their ids: to unset a key would not do, since a conftest.py may load it again."""
        files = [path.partition("::")[0] for path in paths]
        words = [
            network_tests.deselecting(place, self.start, self.folder)
            for place in self.keyed
            if within(file := place.partition("::")[0], files) and not within(file, self.ignored)
        ]
        return ["--rootdir=."] * bool(words and not self.start.settings.path) + words

    def _choices(self) -> dict[tuple[str, str], list[str]]:
        """The paths for each pair of -m and -k; none for all."""
        found: dict[tuple[str, str], list[str]] = {}
        for each in self.everyday or self.theirs:
            paths = [
                path for path in each.paths if not within(path.partition("::")[0], self.ignored)
            ]
            clashes = any(each.asked(flag) & names for flag, names in self.unwanted.items())
            if not clashes and (paths or not each.paths):
                found.setdefault((each.wanted("-m"), each.wanted("-k")), []).extend(paths or ["."])
        if not found or "." in found.get(("", ""), ()):
            return {("", ""): []}
        return {key: [] if "." in paths else sorted(set(paths)) for key, paths in found.items()}

    def _expression(self, flag: str, wanted: str) -> list[str]:
        """It replaces the one in `addopts`, so it must say all that that one does."""
        usual = self.plain.wanted(flag) if self.plain else ""
        before = self.plain.unwanted(flag) if self.plain else set()
        if wanted in ("", usual) and self.unwanted[flag] <= before:
            return []
        terms = [f"not {name}" for name in sorted(self.unwanted[flag] | before)]
        if wanted := wanted or usual:
            terms.insert(0, f"({wanted})" if terms else wanted)
        return [flag, " and ".join(terms)]

    def _switches(self) -> Iterator[str]:
        """The other options by which some job holds tests back."""
        usual = self.plain.given.options if self.plain else {}
        for each in self.theirs:
            for name, values in each.given.options.items():
                # A flag that is not known seems to have the path after it for its value.
                flag = all(value in each.given.loose and self._is_path(value) for value in values)
                for value in [""] if flag else filter(is_known, values):
                    word = f"{name}={value}" if value else name
                    own = re.search(rf"""["']{re.escape(name)}["']""", self.survey.pytest_code)
                    if name in usual and (not value or value in usual[name]):
                        continue
                    if re.fullmatch(OF_PLUGINS, word) or (
                        own
                        and re.search(HOLDS_BACK, word)
                        and self.survey.public.value(name, value)
                    ):
                        yield word

    def _is_path(self, word: str) -> bool:
        name = posixpath.normpath(word.partition("::")[0])
        return name == "." or any(f"/{name}/" in f"/{path}/" for path in self.survey.files)

    def _environment(self) -> list[str]:
        """What tox would set, and what a job sets to hold tests back or to choose a mode."""
        values = tox_environment.variables(self.tox, self.survey.public)
        for name, value in (pair for each in self.theirs for pair in each.env.items()):
            is_mode = name.isidentifier() and name.endswith("_ENV") and re.fullmatch(MODES, value)
            if is_mode or (name != "CI" and re.search(HOLDS_BACK, name) and self._reads(name)):
                values |= {name: value} if self.survey.public.value(name, value) else {}
        return [f"{name}={shlex.quote(value)}" for name, value in values.items()]

    def _reads(self, name: str) -> bool:
        return name.isidentifier() and bool(re.search(rf"""["']{name}["']""", self.code))


def _quoted(word: str) -> str:
    """In double quotes where they will do, since Windows' own shell knows no others."""
    return f'"{word}"' if re.fullmatch(r"[\w ()]* [\w ()]*", word) else shlex.quote(word)


def find(survey: Survey, runner: Runner) -> list[Advice]:
    return [Advice(survey, runner, start) for start in planned_runs.find(survey, runner)]


def installing(survey: Survey, runner: Runner, lists: list[str], requirement: str) -> list[str]:
    """The repository's own commands that bring the harness. `lists` are the files that name it."""
    # Where uv makes the environments, they have no pip.
    own = "\n".join(text for path, text in survey.settings_by_file.items() if not is_ours(path))
    tools = set(re.findall(r"\b(uv)(?:x| sync| run| pip)\b|\bpip3? install (?!uv\b)", own))
    pip = "uv pip" if manager() == "uv" or tools == {"uv"} else "pip"
    found = (
        _installing(s.folder, lists, requirement, pip) for s in planned_runs.find(survey, runner)
    )
    return list(dict.fromkeys(found))


def _installing(folder: str, lists: list[str], requirement: str, pip: str) -> str:
    for home in pytest_config.up_from(folder):
        parts = [part for part in dependencies.parts_of(home) if has_harness([part])]
        files = [p for p in lists if p.endswith((".txt", ".in")) and within(p, [home or "."])]
        if parts:
            groups = [part.name for part in parts if part.kind == "group"]
            words, option, extra = INSTALL[manager(home)]
            line = f"{words} {option} {shlex.quote(min(groups, key=_rank))}" if groups else words
            if words == "pip install" and requirement.endswith(".whl"):  # a group has no paths
                line += f" {posixpath.relpath(requirement, home or '.')}"
            line = re.sub(r"^pip\b", pip, line) + _extra(home, extra) * (not has_pytest(parts))
            return f"(cd {shlex.quote(home)} && {line})" if home else line
        if files:
            file = Path(min(files, key=_rank))
            file = compiled if (compiled := file.with_suffix(".txt")).exists() else file
            return f"{pip} install -r {shlex.quote(file.as_posix())}"
    extra = "" if folder else _extra("", INSTALL["pip"][2])
    return f"{pip} install{extra} {shlex.quote(requirement)}"


def _extra(home: str, option: str) -> str:
    """The words that install the project's extra with pytest, if it has one."""
    extras = (p.name for p in dependencies.parts_of(home) if p.kind == "extra" and has_pytest([p]))
    names = [name for name in extras if re.fullmatch(r"\w[\w.-]*", name)]
    return f" {option.format(min(names, key=_rank))}" if names and option else ""


def _rank(name: str) -> tuple[bool, bool, int]:
    return "test" not in name, "dev" not in name, len(name)


def next_steps(survey: Survey, runner: Runner) -> list[str]:
    advice, dashes = find(survey, runner), f"--{survey.option_prefix}"

    def commands(option: str) -> list[str]:
        return [line for each in advice for line in each.commands(dashes + option)]

    withheld = sorted(
        {name for each in advice for name in tox_environment.withheld(each.tox, survey.public)}
    )
    return [
        *([*runner.advice, "Then:"] if runner.advice else []),
        *commands("fit-policy"),
        "    runs the tests, and tightens the policy to what they use",
        commands("update-baseline")[0],
        *commands("grow-baseline")[1:],  # once there is a baseline, the same option adds nothing
        "    records what still breaks it; until then, violations only warn",
        *[f"    Your tests may also need {', '.join(withheld)}, which tox sets."] * bool(withheld),
        "Tests that need the network or keys are left out, as far as their code and your CI tell.",
        f"Leave out any others. Where they may run, record them with {dashes}grow-baseline.",
    ]
