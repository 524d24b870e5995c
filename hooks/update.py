"""Around `copier update`: lose no edit, say what changed, and fail on a conflict.

Copier starts only on a clean work tree, so HEAD holds every edit to a tracked file.
"""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

from . import delivery, git, rescue, validate
from .answers import Answers
from .copied import added_services

MARKERS = re.compile(rb"^(<<<<<<< before updating|>>>>>>> after updating)", re.MULTILINE)
UNDO = "To undo the whole update: git reset --hard && git clean -fd"


def _state() -> Path:
    """Where `before` leaves things for `after`: in git's own folder, which no update touches."""
    return Path(git.line("rev-parse", "--absolute-git-dir"), "teststrata-update")


def before(answers: Answers) -> int:
    state = _state()
    if (state / "ignored").exists():  # an interrupted update may have left the only copies
        kept = Path(tempfile.mkdtemp(prefix="teststrata-saved-", dir=state.parent))
        (state / "ignored").rename(kept / "ignored")
        print(f"An earlier update did not finish. Its copies of git-ignored files are in {kept}")
    state.mkdir(exist_ok=True)
    rescue.save_ignored(state / "ignored")
    faults = validate.check(answers, validate.project_files(answers), fresh=False).faults
    (state / "faults.json").write_text(json.dumps([(f.path, _gist(f.cause)) for f in faults]))
    return 0


def after(answers: Answers) -> int:
    try:
        # First of all, so that from here on a failure can only leave a file too many.
        dropped = rescue.bring_back_deleted()
        dropped += rescue.bring_back_ignored(_state() / "ignored")
        with tempfile.TemporaryDirectory() as scratch:
            old = rescue.render_previous(answers, os.environ["VERSION_FROM"], Path(scratch))
            notes = rescue.settle(old, dropped, _state() / "ignored", answers)
        notes += [*answers.mend_version(), *delivery.settle(answers), *added_services(answers)]
        return _report(answers, notes)
    except (Exception, KeyboardInterrupt) as error:
        said = getattr(error, "stderr", None) or b""
        print(f"The update's last step failed: {error!r} {said.decode(errors='replace')[-2000:]}")
        print(f"Your edits are safe in HEAD; `git status` shows the rest. {UNDO}")
        return 1


def _report(answers: Answers, notes: list[str]) -> int:
    tracked = git.paths("diff", "--name-only", "--relative", "HEAD")
    added = git.paths("ls-files", "--others", "--exclude-standard")
    conflicts = [
        path
        for path in sorted(tracked + added)
        if path.endswith(".rej")
        or (Path(path).is_file() and MARKERS.search(Path(path).read_bytes()))
    ]
    print("What changed:" if tracked or added else "Nothing changed.")
    for path in sorted({*tracked, *added} - set(conflicts)):
        how = "added" if path in added else "changed" if Path(path).exists() else "removed"
        print(f"  {how:<8}{path}")
    for note in notes:
        print(note)
    state = _state()
    known = {tuple(fault) for fault in json.loads((state / "faults.json").read_text())}
    shutil.rmtree(state)
    if conflicts:
        print("These have conflicts between your edits and the template's:")
        print("\n".join(f"  CONFLICT {path}" for path in conflicts))
        print("In each, keep what you want between the markers; or apply the .rej by hand and")
        print(f"delete it. Then `git add` it, and run `pytest --check-policy`.\n{UNDO}")
        return 1
    result = validate.check(answers, validate.project_files(answers), fresh=False)
    old = [fault for fault in result.faults if (fault.path, _gist(fault.cause)) in known]
    result.faults = [fault for fault in result.faults if fault not in old]
    result.unchecked += [f"{f.path}, which had a fault before the update: {f.cause}" for f in old]
    result.show()
    if result.faults:
        print(f"Nothing of yours was lost. Mend the faults, then commit. {UNDO}")
    return 1 if result.faults else 0


def _gist(cause: str) -> str:
    return re.sub(r"\d+", "", cause)  # an update moves lines
