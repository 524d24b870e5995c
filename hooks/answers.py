"""The answers file, and what must be mended in it for later updates to work."""

import re
from pathlib import Path
from typing import Any

import yaml

from pytest_teststrata.policy import git

from . import template, wheel, worktree

DRAFT = "Copier automated commit for draft changes"
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
OUR_WORKFLOWS = (".github/workflows/teststrata.yml", ".gitlab/teststrata.yml")


class Answers:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, Any] = load_yaml(path.read_bytes())
        self.adopted = bool(self.values["existing_project"])
        self.tests_dir = str(self.values["tests_dir"])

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
        """As the template does, so that the next update finds no difference."""
        header = self.path.read_text(encoding="utf-8").partition("\n")[0]
        body = yaml.dump(self.values, allow_unicode=True, default_flow_style=False, indent=2)
        body = body.replace("\nharness_requirement: ''", '\nharness_requirement: ""')
        self.path.write_text(f"{header}\n{body}", encoding="utf-8", newline="\n")

    def mend_version(self) -> list[str]:
        """Returns what the user should know about the recorded source and version."""
        if "_commit" not in self.values:
            return [self._forget_source()]
        return [*self._drop_credentials(), *self._mend_draft()]

    def _forget_source(self) -> str:
        """No update could use it, and a folder in site-packages must not be committed."""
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
        """Unless they are committed already: then the project's updates rely on them."""
        source = str(self.values["_src_path"])
        clean = re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", re.sub(r"(https?://)[^/]*@", r"\1", source))
        if clean == source or source in git.ask("show", f"HEAD:./{self.path.as_posix()}"):
            return []
        self.store("_src_path", clean)
        return ["The URL's credentials were not recorded. An update needs git to know them."]

    def _mend_draft(self) -> list[str]:
        tagged = not re.search(r"(^|-g)[0-9a-f]{4,}$", str(self.values["_commit"]))
        if tagged or git.ask("log", "-1", "--format=%s", cwd=template.ROOT) != DRAFT:
            return []
        # Copier recorded a commit that exists only in its temporary clone.
        base = git.ask("describe", "--tags", "--always", "HEAD~", cwd=template.ROOT)
        self.store("_commit", base)
        if not self.wheel:  # which holds those changes, and keeps its name
            self._mend_pin()
        return [
            f"The template has uncommitted changes. Its last commit, {base}, was recorded, "
            "so an update will take those changes for your own edits."
        ]

    def _mend_pin(self) -> None:
        draft = self.pin
        commit = git.ask("rev-parse", "HEAD~", cwd=template.ROOT)
        self.store("harness_pin", template.pin(self.values, commit))
        for path in map(Path, ["pyproject.toml", *OUR_WORKFLOWS]):
            if path.is_file():
                path.write_bytes(path.read_bytes().replace(draft.encode(), self.pin.encode()))


def load_yaml(text: str | bytes) -> Any:
    return yaml.load(text, LOADER)
