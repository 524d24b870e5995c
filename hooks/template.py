"""The checkout of the template that Copier is running."""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
HARNESS = ROOT / "template/project/{{tests_dir}}/_harness"


def harness(module: str) -> Any:
    """One of the harness's modules that need no pytest, so that hooks and tests judge alike.

    It is the template's copy, never the project's, which may have been edited.
    """
    if "template_harness" not in sys.modules:
        spec = importlib.machinery.ModuleSpec("template_harness", None, is_package=True)
        spec.submodule_search_locations = [str(HARNESS)]
        sys.modules["template_harness"] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"template_harness.{module}")


def parse_toml(text: str) -> dict[str, Any] | None:
    """None on Python 3.10, where Copier's interpreter has no TOML parser."""
    for name in ("tomllib", "tomli"):
        if importlib.util.find_spec(name):
            parsed: dict[str, Any] = importlib.import_module(name).loads(text)
            return parsed
    return None
