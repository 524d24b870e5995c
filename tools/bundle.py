"""A build hook: puts the template into the wheel, stamped with its version."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TEMPLATE = ("copier.yml", "harness", "hooks", "template")


class Bundle(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return  # it uses the checkout itself
        root, wheel = Path(self.root), self.target_name == "wheel"
        folder = "teststrata/bundle/" if wheel else ""
        include = build_data["force_include"]
        if wheel:
            include.update({str(root / name): folder + name for name in TEMPLATE})
        stamp = root / "VERSION"  # an sdist has it already
        if (root / ".git").exists():
            stamp = Path(self._scratch.name, "VERSION")
            describe = ["git", "describe", "--tags", "--always"]
            stamp.write_bytes(subprocess.check_output(describe, cwd=root))
        if stamp.exists():
            include[str(stamp)] = f"{folder}VERSION"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
