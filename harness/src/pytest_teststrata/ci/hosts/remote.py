"""What can be told of actions, workflows and pipelines elsewhere, by their names and inputs."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ..runners.model import Context, Wrote
from ..runners.signs import may_run_tests
from .reading import TEST_RUNNER

TESTING = r"(unit|py|e2e)?test(s|ing|suite|er)?|tox|nox"
# Beside a word for testing, these make a name one of preparing for tests, or of reporting on them.
AROUND_TESTS = (
    r"setup|install(er)?|cache|artifacts?|upload|download|report(s|er|ing)?|results?|summary"
    r"|comment(s|ator)?|annotat\w+|badges?|publish(er)?|junit|codecov|coveralls|matrix|pypi"
)
NO_TESTS = (
    r"releases?|releaser|provenance|slsa|sbom|sign(ing)?|attest\w*|label(s|er|ler|ing)?|codeql"
    r"|docs?|documentation|sphinx|mkdocs|pages|lint(s|er|ers|ing)?|format(ting)?|style|mypy|ruff"
    r"|commit|stale|lock|triage|changelog|deploy|deployment|notify|notifications?|slack|scorecards?"
    r"|security|scan(ner|ning)?|osv|zizmor|dependabot|renovate|(auto)?merge|backport|cla|dco"
    r"|spell(ing|check)?|codespell|typos|licen[sc]es?|issues?|assign|welcome|greetings?|title"
    r"|translations?|bump|tag|sync|mirror|links?|dependency|review|semgrep|sonar\w*|cleanup"
    r"|danger(js)?|[sd]ast|analyzer|gitleaks|trivy"
)
GENERAL = r"ci|qa|checks?|quality|verify|validate|pipeline"
FILLER = r"run|py(thon)?|action|all|and|build|code|lint|pr|uv|poetry"
# What each action runs, with its inputs by name.
STANDS_FOR = {
    "pre-commit/action": "pre-commit run <extra_args>",
    "j178/prek-action": "pre-commit run <extra-args> <extra_args>",
    "docker/build-push-action": "docker build -f <file>",
    "hoverkraft-tech/compose-action": "docker compose -f '<compose-file>' up -d",
    "pypa/cibuildwheel": "cibuildwheel --config-file <config-file>",
    "dagger/dagger-for-github": "dagger call <args> <call>",
}
COMMANDS = ("run", "command", "commands", "cmd", "script", "inlinescript", "custom-script")
# These take `script` or `command` for something other than a shell's.
NOT_SHELL = re.compile(
    r"github-script|ssh|maturin|cargo|wrangler|slash-command|codeql|gradle|terraform|pulumi|heroku"
)
FOLDERS = ("working-directory", "working_directory", "workdir", "cwd")
SETTING = re.compile(r"args?|arguments|options|entrypoint|.*(command|cmd|script|run)s?")


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", name.lower())


def _has(pattern: str, name: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))


def is_harmless(name: str) -> bool:
    return not _has(TESTING, name) and (_has(AROUND_TESTS, name) or _has(NO_TESTS, name))


def is_chore(repository: str, file: str, inputs: Mapping[str, str]) -> bool:
    """Whether a workflow, or a pipeline's file, plainly runs no tests."""
    asked = any(
        _turns_on_tests(key, value) or (SETTING.fullmatch(key) and TEST_RUNNER.search(value))
        for key, value in inputs.items()
    )
    # A file such as `generator.yml` says nothing, but the name of its repository may.
    general = _has(TESTING, file) or {"ci", "python", "build", "main"} & set(_words(file))
    by_repository = not general and is_harmless(repository.rpartition("/")[2])
    mixed = {"ci", "and", "qa", "coverage"} & set(_words(file))
    return not (asked or mixed) and (is_harmless(file) or by_repository)


def command_of(uses: str, inputs: Mapping[str, str]) -> str:
    home = inputs.get("context") or inputs.get("package-dir") or "."
    given = {"file": f"{home}/Dockerfile", "config-file": f"{home}/pyproject.toml"}
    given |= {key: value.replace("{package}", home) for key, value in inputs.items() if value}
    command = STANDS_FOR.get(uses.partition("@")[0].lower(), "")
    return re.sub(r"<(\S+)>", lambda match: " ".join(given.get(match[1], "").split()), command)


def action_commands(uses: str, inputs: Mapping[str, str]) -> tuple[list[str], str]:
    """The inputs that are shell text which the action runs, and the folder for them."""
    name = uses.partition("@")[0].lower()
    if NOT_SHELL.search(name) or _runs_tests(name):
        return [], ""
    keys = (*COMMANDS, "entrypoint", "args") if "docker" in name else COMMANDS
    commands = [key for key in keys if inputs.get(key, "").strip()]
    return commands, next((inputs[key] for key in FOLDERS if key in inputs), "")


def _runs_tests(name: str) -> bool:
    """The owner's name says nothing: `pytest-dev` and `tox-dev` also publish other actions."""
    own = name.partition("/")[2]
    if name.lower() == "wntrblm/nox":  # it only installs nox
        return False
    last = _words(own.rpartition("/")[2])
    if all(_has(f"{GENERAL}|{FILLER}", word) for word in last):
        return _has(GENERAL, " ".join(last)) or _has(TESTING, own)
    return _has(TESTING, own) and (not _has(AROUND_TESTS, own) or "run" in _words(own))


def may_test(uses: str, inputs: Mapping[str, str], context: Context) -> bool:
    name = uses.partition("@")[0]
    asked = any(
        _turns_on_tests(key, value)
        or (SETTING.fullmatch(key) and _leads_to_tests(value, context))
        or (key in ("action", "targets") and _runs_tests("/" + value.partition("@")[0]))
        for key, value in inputs.items()
    )
    if "github-script" in name:
        return bool(re.search(r"exec\W.*(pytest|tox|nox)", str(inputs)))
    asked = asked and not (_has(AROUND_TESTS, name.partition("/")[2]) or is_harmless(name))
    return asked or _runs_tests(name)


def _turns_on_tests(key: str, value: str) -> bool:
    about = _has(AROUND_TESTS, key) or {"version", "xml", "token", "url"} & set(_words(key))
    return _has(TESTING, key) and value not in ("", "false") and not about


def _leads_to_tests(text: str, context: Context) -> bool:
    suspect = TEST_RUNNER.search(text) or may_run_tests(text)
    return bool(suspect) and not all(isinstance(item, Wrote) for item in context.script(text))
