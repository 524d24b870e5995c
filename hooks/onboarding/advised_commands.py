"""Builds the commands that onboarding prints: to install the harness, to fit and to record.

None runs a test that seems to need the network or keys. That is a test whose marker, folder or skip
says so, and any that the repository's CI keeps out of its everyday jobs, since the reason for that
can't be seen.
"""

import posixpath
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hooks.messages import run_in
from hooks.repository.dependencies import (
    has_harness,
    has_pytest,
    likeliest_for_tests,
    manager,
    requirements_of,
)
from hooks.repository.folders import seen_from, up_from
from hooks.workflow_files import is_ours
from pytest_teststrata.ci import Call, is_known
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.names import kind_by_name

from . import network_tests, own_selections, planned_runs, tox_environment
from .network_tests import NetworkTests
from .planned_runs import PlannedRun
from .printable_values import MODES
from .runner_detection import Runner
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
    """The pytest commands that are safe to advise for the tests of one run."""

    def __init__(self, survey: Survey, runner: Runner, run: PlannedRun) -> None:
        self.survey, self.run = survey, run
        environment = tox_environment.find(run.folder, "3", "pytest")
        self.tox = environment.call if environment else None
        self.folder = tox_environment.folder_of(self.tox, run.folder)
        self.network = network = NetworkTests(survey, run)
        # What `addopts` alone selects, and what each of the repository's own commands does.
        self.plain = own_selections.of_call(Call(tuple(run.paths), run.folder or "."), run, True)
        self.own = own_selections.selections(survey, run, runner.selection)
        self.everyday = [each for each in self.own if each.everyday]
        self.ignored = {*network.paths(), *(path for each in self.own for path in each.ignored)}
        self.unwanted = {
            flag: {name for each in self.own for name in each.unwanted(flag)}
            for flag in ("-m", "-k")
        }
        self.unwanted["-m"].update(network.markers(), network.django_tags())
        for each in self.own if self.everyday else ():
            if not each.everyday:
                self._leave_to(each)
        # A job that leaves the unit tests to another has some other reason.
        self.ignored = {path for path in self.ignored if kind_by_name(path) != "unit"}
        self.unwanted["-m"] = {name for name in self.unwanted["-m"] if kind_by_name(name) != "unit"}

    def _leave_to(self, special: own_selections.Selection) -> None:
        """Leaves out what a nightly job, or one with keys, asks for and no everyday job does."""
        for flag, names in self.unwanted.items():
            names |= special.asked(flag).difference(*(each.asked(flag) for each in self.everyday))
        usual = [path for each in self.everyday for path in each.paths]
        self.ignored |= {p for p in special.paths if not any(within(u, [p]) for u in usual)}

    def commands(self, *options: str) -> list[str]:
        """One command, from the project's root, for each way in which the CI chooses tests."""
        lines = []
        for (markers, keywords), paths in self._choices().items():
            words = [seen_from(self.folder, path) for path in paths]
            run = self.run._replace(paths=[]) if paths else self.run
            words += run.arguments(self.folder)
            ignored = sorted(self.ignored - {*(self.plain.ignored if self.plain else ())})
            ignored = [path for path in ignored if within(path, paths or ["."])]
            words += network_tests.ignoring(ignored, self.run, self.folder, ())
            words += self._without_tests_of_keys(paths or ["."])
            words += [*self._expression("-m", markers), *self._expression("-k", keywords)]
            words += dict.fromkeys(self._other_options())
            line = " ".join([*self._environment(), "pytest", *map(_quoted, [*words, *options])])
            lines.append(run_in(self.folder, line))
        return lines

    def _without_tests_of_keys(self, paths: list[str]) -> list[str]:
        """Deselects them. To unset a key would not do: a conftest.py may load it again."""
        files = [path.partition("::")[0] for path in paths]
        words = [
            network_tests.deselecting(test_id, self.run, self.folder)
            for test_id in self.network.skipped_without_a_key()
            if within(file := test_id.partition("::")[0], files) and not within(file, self.ignored)
        ]
        return ["--rootdir=.", *words] if words and not self.run.settings.path else words

    def _choices(self) -> dict[tuple[str, str], list[str]]:
        """Each pair of -m and -k that a job uses, with its paths; with none if it runs all."""
        found: dict[tuple[str, str], list[str]] = {}
        for each in self.everyday or self.own:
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
        """Our -m or -k. It replaces the one in `addopts`, so it must say all that that does."""
        usual = self.plain.wanted(flag) if self.plain else ""
        before = self.plain.unwanted(flag) if self.plain else set()
        if wanted in ("", usual) and self.unwanted[flag] <= before:
            return []
        terms = [f"not {name}" for name in sorted(self.unwanted[flag] | before)]
        if wanted := wanted or usual:
            terms.insert(0, f"({wanted})" if terms else wanted)
        return [flag, " and ".join(terms)]

    def _other_options(self) -> Iterator[str]:
        """The other options by which some job holds tests back."""
        usual = self.plain.given.options if self.plain else {}
        for each in self.own:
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
                        and self.survey.printable.allows(name, value)
                    ):
                        yield word

    def _is_path(self, word: str) -> bool:
        name = posixpath.normpath(word.partition("::")[0])
        return name == "." or any(f"/{name}/" in f"/{path}/" for path in self.survey.files)

    def _environment(self) -> list[str]:
        """What tox would set, and what a job sets to hold tests back or to choose a mode."""
        values = tox_environment.variables(self.tox, self.survey.printable)
        for name, value in (pair for each in self.own for pair in each.env.items()):
            is_mode = name.isidentifier() and name.endswith("_ENV") and re.fullmatch(MODES, value)
            if is_mode or (name != "CI" and re.search(HOLDS_BACK, name) and self._reads(name)):
                values |= {name: value} if self.survey.printable.allows(name, value) else {}
        return [f"{name}={shlex.quote(value)}" for name, value in values.items()]

    def _reads(self, name: str) -> bool:
        return name.isidentifier() and bool(re.search(rf"""["']{name}["']""", self.network.code))


def _quoted(word: str) -> str:
    """Quotes a word, in double quotes where they will do: Windows' own shell knows no others."""
    return f'"{word}"' if re.fullmatch(r"[\w ()]* [\w ()]*", word) else shlex.quote(word)


def for_each_run(survey: Survey, runner: Runner) -> list[Advice]:
    return [Advice(survey, runner, run) for run in planned_runs.find(survey, runner)]


def to_install(survey: Survey, runner: Runner, lists: list[str], requirement: str) -> list[str]:
    """The repository's own commands that bring the harness. `lists` are the files that name it."""
    # Where uv makes the environments, they have no pip.
    own = "\n".join(
        text for path, text in survey.tool_settings_by_file.items() if not is_ours(path)
    )
    tools = set(re.findall(r"\b(uv)(?:x| sync| run| pip)\b|\bpip3? install (?!uv\b)", own))
    pip = "uv pip" if manager() == "uv" or tools == {"uv"} else "pip"
    found = (
        _install_command(s.folder, lists, requirement, pip)
        for s in planned_runs.find(survey, runner)
    )
    return list(dict.fromkeys(found))


def _install_command(folder: str, lists: list[str], requirement: str, pip: str) -> str:
    """The command that installs the nearest list with the harness, or else the harness alone."""
    for home in up_from(folder):
        parts = [part for part in requirements_of(home) if has_harness([part])]
        files = [p for p in lists if p.endswith((".txt", ".in")) and within(p, [home or "."])]
        if parts:
            tool = manager(home)
            line = INSTALL[tool][0] + options_for_the_tests(home)
            if tool == "pip" and requirement.endswith(".whl"):  # a group has no paths
                line += f" {seen_from(home, requirement)}"
            return run_in(home, re.sub(r"^pip\b", pip, line))
        if files:
            file = Path(likeliest_for_tests(files))
            file = compiled if (compiled := file.with_suffix(".txt")).exists() else file
            return f"{pip} install -r {shlex.quote(file.as_posix())}"
    extra = "" if folder else _extra_with_pytest("", INSTALL["pip"][2])
    return f"{pip} install{extra} {shlex.quote(requirement)}"


def options_for_the_tests(home: str) -> str:
    """The words by which that folder's tool takes the harness's group, and pytest's extra."""
    parts = [part for part in requirements_of(home) if has_harness([part])]
    _, group_option, extra_option = INSTALL[manager(home)]
    groups = [part.name for part in parts if part.kind == "group"]
    words = f" {group_option} {shlex.quote(likeliest_for_tests(groups))}" if groups else ""
    return words if has_pytest(parts) else words + _extra_with_pytest(home, extra_option)


def _extra_with_pytest(home: str, option: str) -> str:
    """The words that install the project's extra with pytest, if it has one."""
    extras = (p.name for p in requirements_of(home) if p.kind == "extra" and has_pytest([p]))
    names = [name for name in extras if re.fullmatch(r"\w[\w.-]*", name)]
    return f" {option.format(likeliest_for_tests(names))}" if names and option else ""


def next_steps(survey: Survey, runner: Runner) -> list[str]:
    """The last lines of onboarding: how to fit the policy and record the baseline."""
    advice, dashes = for_each_run(survey, runner), f"--{survey.option_prefix}"

    def commands(option: str) -> list[str]:
        return [line for each in advice for line in each.commands(dashes + option)]

    withheld = sorted(
        {name for each in advice for name in tox_environment.withheld(each.tox, survey.printable)}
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
