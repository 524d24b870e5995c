"""The steps before and after Copier's merge in `copier update`. They see that no edit is lost.

An update starts only where HEAD holds every edit to a tracked file, so git can always undo it.
"""

import json
import shutil
import tempfile
from collections.abc import Collection
from pathlib import Path

from hooks import habits, standard, worktree
from hooks.answers import Answers
from hooks.messages import as_notes
from hooks.project import tree
from hooks.project.code import lacks_example
from hooks.project.tree import Tree

from . import conflicts, merge_repairs, new_standard, report, saved_state, undo
from .ignored_files import IgnoredFiles
from .rendered_versions import RenderedVersions
from .report import Outcome


def before(answers: Answers) -> int:
    """Refuses an update that git could not undo, and saves what `after` will need."""
    if obstacles := list(undo.obstacles()):
        print("The update was not started, because git could not undo it.", *obstacles, sep="\n")
        return 1
    try:
        loosened = new_standard.prepare(answers)
    except standard.Refusal as refusal:
        print(f"The update failed: {refusal}\nThe project is as it was.")
        return 1
    state = saved_state.folder(Path.cwd())
    ignored = IgnoredFiles(state, answers.tests_dir)
    if lost := ignored.differing():  # an interrupted update may have left the only copies
        kept = Path(tempfile.mkdtemp(prefix="teststrata-saved-", dir=state.parent))
        state.rename(kept / "update")
        print(f"An earlier update did not finish. Its copies of {', '.join(lost)} are in {kept}")
    shutil.rmtree(state, ignore_errors=True)
    state.mkdir()
    ignored.save()
    (state / "undo").write_bytes(undo.command().encode(errors="surrogateescape"))
    (state / "faults.json").write_text(json.dumps(report.faults_before(answers)))
    (state / "loosened.json").write_text(json.dumps(loosened))
    return 0


def after(answers: Answers, given: Collection[str] = (), conflict: str = "") -> int:
    """Completes Copier's merge, and reports. Returns the exit code.

    `given` names the answers passed as data; `conflict` is Copier's option of that name.
    """
    from . import harness_copy, harness_dependency  # only here, since they load all of onboarding

    state = saved_state.folder(Path.cwd())
    ignored = IgnoredFiles(state, answers.tests_dir)
    way_back = f"To undo the whole update: {tree.text_of((state / 'undo').read_bytes())}"
    try:
        # First of all, so that from here on a failure can only leave a file too many.
        left_alone = ignored.put_back()
        dropped = merge_repairs.bring_back_deleted()
        notes = as_notes(answers.notes_on_ignored(given))
        try:
            outcome = _merge(answers, dropped, ignored, state, conflict == "rej", given)
            outcome.policy = report.policy_before(answers, outcome)
            loosened = set(map(tuple, json.loads((state / "loosened.json").read_text())))
            with conflicts.hidden(answers.policy):
                delivered = new_standard.replace(answers, loosened, outcome)
            notes += [*outcome.notes, *answers.mend_version()]
            had_a_copy = harness_copy.is_due(answers.committed())
            dependency = harness_dependency.update(answers, add=had_a_copy)
            notes += dependency.notes
        finally:
            left_alone |= ignored.put_back(linked=False)
        merge_repairs.restore_line_ends()
        notes += as_notes(habits.fit_to_subfolder(answers))
        if "habits" not in answers.committed():
            notes += as_notes(f"Your {path} was kept." for path in habits.the_teams(answers))
        for path, why in left_alone.items():
            notes.append(f"Kept {path} as it is, without the template's changes: {why}.")
        to_commit = [*outcome.origins, *dependency.new, *conflicts.among(worktree.changed())]
        notes += ignored.keep_ignoring([*to_commit, *delivered])
        asked_before = answers.committed().get("services") or ()
        for name, note in answers.notes_on_added_services(asked_before).items():
            if not any(f"Kept the service {name}" in said for said in notes):
                notes.append(note)
        outcome.notes = notes
        outcome.kept |= bool(left_alone)
        outcome.faults += dependency.faults
        old_faults = json.loads((state / "faults.json").read_text())
        shutil.rmtree(state)
        code = report.show(answers, outcome, old_faults, way_back)
        if outcome.next_steps:
            print("Next:", *outcome.next_steps, sep="\n")
        return code
    except (Exception, KeyboardInterrupt) as error:
        stderr = getattr(error, "stderr", None) or b""
        print(f"The update's last step failed: {error!r} {stderr.decode(errors='replace')[-2000:]}")
        print(f"Your edits are safe in HEAD; `git status` shows the rest. {way_back}")
        return 1


def _merge(
    answers: Answers,
    dropped: list[str],
    ignored: IgnoredFiles,
    state: Path,
    rejects: bool,
    given: Collection[str],
) -> Outcome:
    """Repairs Copier's merge or, if an answer changes or a copy of the harness goes, replays it."""
    from .harness_copy import Migration, is_due

    with (
        tempfile.TemporaryDirectory() as scratch,
        RenderedVersions(answers, state, Path(scratch)) as versions,
    ):
        migration = Migration(answers, versions) if is_due(answers.committed()) else None
        old, new = versions.both
        if not answers.adopted and (migration or _changes_an_answer(answers, old)):
            from .replay import replay

            migrated = migration.rewritten if migration else dict
            outcome = replay(answers, ignored.files(), versions, rejects, migrated, given)
        else:
            outcome = merge_repairs.repair(answers, dropped, old, new, rejects)
        if migration:
            migration.finish(outcome)
        return outcome


def _changes_an_answer(answers: Answers, old: Tree) -> bool:
    """Also true if the team has removed the example, or one of its `own_files`."""
    stored = answers.committed()
    names = {name for name in {*stored, *answers.values} if name[0] != "_"} - {"harness_pin"}
    if any(stored.get(name) != answers.values.get(name) for name in names):
        return True
    source = tree.read(Path(), (path for path in worktree.tracked("src") if path.endswith(".py")))
    return lacks_example(old, source) or not set(worktree.tracked()) >= {*stored["own_files"]}
