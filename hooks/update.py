"""Around `copier update`: lose no edit, say what changed, and fail on a conflict.

Copier starts only on a clean work tree, so HEAD holds every edit to a tracked file.
"""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Collection
from pathlib import Path

from . import delivery, git, rescue, template, validate, verdict
from .answers import Answers
from .copied import added_services
from .replay import Outcome, replay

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


def after(answers: Answers, given: Collection[str] = (), conflict: str = "") -> int:
    """`given` names the answers passed as data; `conflict` is Copier's option of that name."""
    try:
        # First of all, so that from here on a failure can only leave a file too many.
        dropped = rescue.bring_back_deleted()
        saved, outcome = _state() / "ignored", None
        dropped += rescue.bring_back_ignored(saved)
        with tempfile.TemporaryDirectory() as scratch:
            if answers.adopted:
                version = os.environ["VERSION_FROM"]
                old = rescue.render(answers, version, Path(scratch), answers.committed())
                notes = rescue.settle(old, dropped, saved, answers)
            else:
                outcome = replay(answers, dropped, saved, Path(scratch), given, conflict)
                notes = list(outcome.notes)
        notes += [*answers.mend_version(), *delivery.settle(answers)]
        kept = "\n".join(notes)
        if outcome and "uv.lock" not in kept and _outdates_lock(outcome):
            notes.append(
                "Note: The dependencies have changed, so uv.lock must follow: run `uv lock`."
            )
        notes += [
            n for n in added_services(answers) if f"Kept the service {n.split()[2]}" not in kept
        ]
        return _report(answers, notes, outcome)
    except (Exception, KeyboardInterrupt) as error:
        said = getattr(error, "stderr", None) or b""
        print(f"The update's last step failed: {error!r} {said.decode(errors='replace')[-2000:]}")
        print(f"Your edits are safe in HEAD; `git status` shows the rest. {UNDO}")
        return 1


def _outdates_lock(outcome: Outcome) -> bool:
    def wanted(text: str) -> list[object]:
        settings = template.parse_toml(text) or {}
        names = ("name", "requires-python", "dependencies", "optional-dependencies")
        return [settings.get("dependency-groups"), *map(settings.get("project", {}).get, names)]

    try:
        was, now = outcome.before["pyproject.toml"], Path("pyproject.toml").read_text("utf-8")
        return Path("uv.lock").exists() and wanted(was) != wanted(now)
    except (KeyError, OSError, ValueError):  # a conflict, which is reported as such
        return False


def _report(answers: Answers, notes: list[str], outcome: Outcome | None) -> int:
    tracked = git.paths("diff", "--name-only", "--relative", "--no-renames", "HEAD")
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
    weaker = verdict.weakenings(outcome) if outcome else []
    for note in [*notes, *(f"WEAKER: {text}" for text in weaker)]:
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
    origins = outcome.origins if outcome else {}
    old = [f for f in result.faults if (origins.get(f.path, f.path), _gist(f.cause)) in known]
    result.faults = [fault for fault in result.faults if fault not in old]
    result.unchecked += [f"{f.path}, which had a fault before the update: {f.cause}" for f in old]
    if outcome:
        verdict.add(result, outcome, validate.project_files(answers), bool(weaker))
    result.show()
    if result.faults:
        print(f"Nothing of yours was lost. Mend the faults, then commit. {UNDO}")
    return 1 if result.faults else 0


def _gist(cause: str) -> str:
    return re.sub(r"\d+|src/\w+", "", cause)  # an update moves lines, and may rename the package
