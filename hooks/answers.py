"""Reads and writes the project's answers file, and mends in it what later updates rely on."""

import difflib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from pytest_teststrata.policy import git

from . import template, wheel, worktree
from .messages import redact
from .workflow_files import GITHUB_TESTS, GITLAB_TESTS

DRAFT = "Copier automated commit for draft changes"
SERVICE = re.compile(r"(?m)^\[services\.(\w+)\]")
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Answers:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, Any] = load_yaml(path.read_bytes())
        self.adopted = bool(self.values["existing_project"])
        self.tests_dir = str(self.values["tests_dir"])
        self.policy = f"{self.tests_dir}/policy.toml"

    @property
    def ci_host(self) -> str:
        return str(self.values.get("ci_host", "github"))

    @property
    def pin(self) -> str:
        """The requirement by which the project depends on the harness."""
        return str(self.values.get("harness_pin", ""))

    @property
    def wheel(self) -> str:
        """The path of the harness's wheel in the project; empty if it comes from a server."""
        return wheel.path_for(self.pin)

    def committed(self) -> dict[str, Any]:
        """The answers as they were before this update."""
        return dict(load_yaml(worktree.committed(self.path.as_posix())))

    def store(self, name: str, value: object) -> None:
        self.values[name] = value
        self._write()

    def forget(self, name: str) -> None:
        del self.values[name]
        self._write()

    def _write(self) -> None:
        """Writes the file as the template does, so that the next update finds no difference."""
        header = self.path.read_text(encoding="utf-8").partition("\n")[0]
        body = yaml.dump(self.values, allow_unicode=True, default_flow_style=False, indent=2)
        body = body.replace("\nharness_requirement: ''", '\nharness_requirement: ""')
        self.path.write_text(f"{header}\n{body}", encoding="utf-8", newline="\n")

    def notes_on_ignored(self, given: Collection[str]) -> Iterator[str]:
        """Names each answer that was passed as data, and that Copier ignored without a word."""
        for name in given:
            if name in self.values or name == "skeleton":  # which is stored as `kind`
                continue
            questions = (template.ROOT / "template/questions.yml").read_text(encoding="utf-8")
            known = re.findall(r"^(\w+):", questions, re.MULTILINE)
            if name in known:
                yield f"The answer {name} does not apply here, and was ignored."
            else:
                close = difflib.get_close_matches(name, known, 1)
                hint = f" Did you mean {close[0]}?" if close else ""
                yield f"There is no question {name!r}, so its answer was ignored.{hint}"

    def notes_on_reach(self, pin: str) -> Iterator[str]:
        """Warns of a pin that CI, or uv, could not install."""
        if "git+file:" in pin:
            yield (
                "The harness is pinned to a folder on this machine, which CI can't reach. Set "
                f"_src_path in {self.path} to the template's git URL, and run `copier update`."
            )
        if "git+git:" in pin:
            yield (
                "uv can't install the harness from a git:// URL. Name the template by https or "
                "ssh, or run `copier update --trust -d harness=vendored`."
            )

    def notes_on_added_services(self, asked_before: Collection[str] = ()) -> dict[str, str]:
        """A note on each service that comes or stays against the answers; not on the team's own."""
        text = "" if self.adopted else Path(self.policy).read_text("utf-8", "replace")
        had = set(SERVICE.findall(worktree.committed_text(self.policy))).difference(asked_before)
        return {
            name: f"The service {name} was added, because a port or the style needs it."
            for name in SERVICE.findall(text)
            if name not in self.values["services"] and name not in had
        }

    def mend_version(self) -> list[str]:
        """Corrects the recorded source and version. Returns what the user should know of that."""
        if "_commit" not in self.values:
            return [self._forget_source()]
        return [*self._drop_credentials(), *self._mend_draft()]

    def _forget_source(self) -> str:
        """Drops a source that is no git repository: no update could use it."""
        self.store("_src_path", "")
        rest = " and _commit to this version's tag"
        if (stamp := template.ROOT / "VERSION").is_file():  # the copy inside a wheel has one
            self.store("_commit", stamp.read_text(encoding="utf-8").strip())
            rest = ""
        return (
            "This copy of the template is not a git repository, so no source was recorded. To be "
            f"able to update, set _src_path in {self.path} to the template's git URL{rest}, or "
            "commit and run `teststrata fleet update . --template URL`."
        )

    def _drop_credentials(self) -> list[str]:
        """Takes a password out of the source's URL, unless the project's updates rely on it."""
        source = str(self.values["_src_path"])
        clean = redact(source)
        if clean == source or source in worktree.committed_text(self.path.as_posix()):
            return []
        self.store("_src_path", clean)
        return ["The URL's credentials were not recorded. An update needs git to know them."]

    def _mend_draft(self) -> list[str]:
        """Records a real commit where Copier made one of the template's uncommitted changes."""
        tagged = not re.search(r"(^|-g)[0-9a-f]{4,}$", str(self.values["_commit"]))
        if tagged or git.ask("log", "-1", "--format=%s", cwd=template.ROOT) != DRAFT:
            return []
        base = git.ask("describe", "--tags", "--always", "HEAD~", cwd=template.ROOT)
        self.store("_commit", base)
        if not self.wheel:  # a wheel holds those changes, and keeps its name
            self._mend_pin()
        return [
            f"The template has uncommitted changes. Its last commit, {base}, was recorded, "
            "so an update will take those changes for your own edits."
        ]

    def _mend_pin(self) -> None:
        draft = self.pin
        commit = git.ask("rev-parse", "HEAD~", cwd=template.ROOT)
        self.store("harness_pin", template.pin(self.values, commit))
        for path in map(Path, ["pyproject.toml", GITHUB_TESTS, GITLAB_TESTS]):
            if path.is_file():
                path.write_bytes(path.read_bytes().replace(draft.encode(), self.pin.encode()))


def load_yaml(text: str | bytes) -> Any:
    return yaml.load(text, LOADER)
