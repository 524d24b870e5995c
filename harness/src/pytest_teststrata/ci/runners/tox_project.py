"""A project's tox configuration, for onboarding, which writes a job that runs it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from ...policy.files import InputError
from . import tox_config
from .follow import start
from .limits import Unreadable
from .model import Call, Context
from .tox import PYTHON


class ToxProject(NamedTuple):
    path: str  # of the file that configures tox
    commands: str  # those of its base environment, as written
    context: Context

    @classmethod
    def find(cls, root: Path, folder: str) -> ToxProject | None:
        """None if the folder has no configuration that can be read."""
        context = start(root).inside(folder)
        try:
            found = tox_config.find(context, ".")
        except (Unreadable, InputError):
            return None
        if found is None:
            return None
        return cls(found.path, str(found.sections["testenv"].get("commands")), context)

    def calls(self, *words: str) -> list[Call]:
        """The starts of pytest that `tox` makes with these arguments."""
        return [found for found in self.context.command(["tox", *words]) if isinstance(found, Call)]

    @staticmethod
    def names_a_python(factor: str) -> bool:
        """Whether a part of an environment's name, such as `py312`, chooses the interpreter."""
        return bool(PYTHON.fullmatch(factor))
