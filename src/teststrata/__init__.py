"""The `teststrata` command: a thin layer over Copier, for one repository or for fifty."""

import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parent.parent

# The harness is not published, so the command can't depend on it. It imports the one in its own
# template, which also keeps it apart from a version that a project has installed beside it.
sys.path[:0] = [str(ROOT / "harness/src"), str(ROOT)]  # the second has the hooks
