"""Around `copier update`: lose no edit, say what changed, and fail on a conflict.

An update starts only where HEAD holds every edit to a tracked file.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Collection
from pathlib import Path

from hooks import validate, worktree
from hooks.after_copy import added_services, unknown_answers
from hooks.answers import Answers
from hooks.project import tree
from hooks.project.code import POLICY, lacks_example
from hooks.project.tree import Tree

from . import conflicts, merge_repairs, report, undo
from .ignored_files import Saved
from .rendered_versions import Renders
from .report import Outcome
from .saved_state import folder as state_folder


def before(answers: Answers) -> int:
    if obstacles := list(undo.obstacles()):
        print("The update was not started, because git could not undo it.", *obstacles, sep="\n")
        return 1
    state = state_folder(Path.cwd())
    saved = Saved(state, answers.tests_dir)
    if lost := saved.differing():  # an interrupted update may have left the only copies
        kept = Path(tempfile.mkdtemp(prefix="teststrata-saved-", dir=state.parent))
        state.rename(kept / "update")
        print(f"An earlier update did not finish. Its copies of {', '.join(lost)} are in {kept}")
    shutil.rmtree(state, ignore_errors=True)
    state.mkdir()
    saved.save()
    (state / "undo").write_bytes(undo.command().encode(errors="surrogateescape"))
    faults = validate.check(answers, _files(answers, ()), fresh=False).faults
    (state / "faults.json").write_text(json.dumps([(f.path, _gist(f.cause)) for f in faults]))
    return 0


def after(answers: Answers, given: Collection[str] = (), conflict: str = "") -> int:
    """`given` names the answers passed as data; `conflict` is Copier's option of that name."""
    from . import harness_copy, harness_dependency  # only here, since they load all of onboarding

    state = state_folder(Path.cwd())
    saved = Saved(state, answers.tests_dir)
    way_back = f"To undo the whole update: {tree.text_of((state / 'undo').read_bytes())}"
    try:
        # First of all, so that from here on a failure can only leave a file too many.
        left_alone = saved.put_back()
        dropped = merge_repairs.bring_back_deleted()
        notes = [f"Note: {text}" for text in unknown_answers(given, answers)]
        try:
            outcome = _merged(answers, dropped, saved, state, conflict == "rej")
            notes += [*outcome.notes, *answers.mend_version()]
            delivered = harness_dependency.settle(
                answers, add=harness_copy.is_due(answers.committed())
            )
            notes += delivered.notes
        finally:
            left_alone |= saved.put_back(linked=False)
        merge_repairs.restore_line_ends()
        notes += [
            f"Kept {path} as it is, without the template's changes: {why}."
            for path, why in left_alone.items()
        ]
        notes += saved.keep_ignored(
            [*outcome.origins, *delivered.new, *conflicts.among(worktree.changed())]
        )
        said = "\n".join(notes)
        notes += [
            n for n in added_services(answers) if f"Kept the service {n.split()[2]}" not in said
        ]
        known = {tuple(fault) for fault in json.loads((state / "faults.json").read_text())}
        shutil.rmtree(state)
        outcome = outcome._replace(
            notes=notes,
            kept=outcome.kept or bool(left_alone),
            faults=[*outcome.faults, *delivered.faults],
        )
        return _report(answers, outcome, known, way_back)
    except (Exception, KeyboardInterrupt) as error:
        stderr = getattr(error, "stderr", None) or b""
        print(f"The update's last step failed: {error!r} {stderr.decode(errors='replace')[-2000:]}")
        print(f"Your edits are safe in HEAD; `git status` shows the rest. {way_back}")
        return 1


def _merged(
    answers: Answers, dropped: list[str], saved: Saved, state: Path, rejects: bool
) -> Outcome:
    from .harness_copy import Migration, is_due

    with tempfile.TemporaryDirectory() as tmp, Renders(answers, state, Path(tmp)) as renders:
        due = Migration(answers, renders) if is_due(answers.committed()) else None
        if not answers.adopted and (due or _changes_an_answer(answers, renders.both[0])):
            from .replay import replay

            outcome = replay(
                answers, saved.files(), renders, rejects, due.rewritten if due else dict
            )
        else:
            outcome = _rescued(answers, dropped, *renders.both, rejects)
        return due.finish(outcome) if due else outcome


def _rescued(answers: Answers, dropped: list[str], old: Tree, new: Tree, rejects: bool) -> Outcome:
    """Where Copier's own merge stands."""
    notes = merge_repairs.settle(answers, dropped, old, new, rejects)
    notes += merge_repairs.follow_moves(old, new, rejects)
    policy = merge_repairs.settle_policy(f"{answers.tests_dir}/policy.toml", old, new, rejects)
    notes += policy.notes
    if answers.adopted:
        return Outcome(notes, kept=False, before={})
    notes += merge_repairs.leave_out_migrations()
    tracked, changed = filter(report.reads, worktree.paths("ls-files")), worktree.changed("DMT")
    before = {
        path: tree.text_of(worktree.committed(path)) for path in filter(report.reads, changed)
    }
    return Outcome(
        notes,
        kept=any(not note.startswith("Note:") for note in notes),
        before=tree.read(Path(), tracked) | before | {POLICY: policy.ours},
    )


def _changes_an_answer(answers: Answers, old: Tree) -> bool:
    """Also if the team has made one untrue: by removing the example, or one of its `own_files`."""
    stored = answers.committed()
    names = {name for name in {*stored, *answers.values} if name[0] != "_"} - {"harness_pin"}
    if any(stored.get(name) != answers.values.get(name) for name in names):
        return True
    source = tree.read(Path(), (p for p in worktree.paths("ls-files", "src") if p.endswith(".py")))
    tracked = set(worktree.paths("ls-files"))
    return lacks_example(old, source) or not tracked >= {*stored["own_files"]}


def _files(answers: Answers, changed: Collection[str]) -> list[str]:
    """Those to validate: none that git ignores."""
    seen = {*worktree.paths("ls-files"), *changed}
    return [path for path in validate.project_files(answers) if path in seen]


def _report(answers: Answers, outcome: Outcome, known: set[tuple[str, ...]], way_back: str) -> int:
    added = {*worktree.untracked(), *worktree.changed("A")}
    changed = {*worktree.changed(), *added}
    conflicted = conflicts.among(changed)
    print("What changed:" if changed else "Nothing changed.")
    for path in sorted({_whole_folder(path) for path in changed - set(conflicted)}):
        how = "added" if path in added else "changed" if Path(path).exists() else "removed"
        print(f"  {how:<8}{path}")
    weaker = [] if answers.adopted else report.weakenings(outcome)
    strays = [] if answers.adopted else report.strays(outcome)
    for note in [*outcome.notes, *strays, *(f"WEAKER: {text}" for text in weaker)]:
        print(note)
    if conflicted:
        for path, line, cause in outcome.faults:
            print(f"  FAULT {path}:{line}: {cause}")
        print("These have conflicts between your edits and the template's:")
        print("\n".join(f"  CONFLICT {path}" for path in conflicted))
        if any(note.startswith("Kept ") for note in outcome.notes):
            print("A file may be kept only for your side of these. If you drop that, delete it.")
        print("In each, keep what you want between the markers; or apply the .rej by hand and")
        print(f"delete it. Then `git add` it, and run `pytest --check-policy`.\n{way_back}")
        return 1
    result = validate.check(answers, _files(answers, changed), fresh=False)
    origins = outcome.origins
    old = [f for f in result.faults if (origins.get(f.path, f.path), _gist(f.cause)) in known]
    result.faults = [fault for fault in result.faults if fault not in old]
    result.unchecked += [f"{f.path}, which had a fault before the update: {f.cause}" for f in old]
    if not answers.adopted:
        outcome = outcome._replace(kept=outcome.kept or bool(strays))
        report.add(result, outcome, validate.project_files(answers), bool(weaker))
    elif outcome.kept:
        result.doubt = "the update kept files of yours, which are named above"
    result.faults += [f for f in outcome.faults if f[:2] not in {g[:2] for g in result.faults}]
    result.show()
    if result.faults:
        print(f"Nothing of yours was lost. Mend the faults, then commit. {way_back}")
    return 1 if result.faults else 0


def _whole_folder(path: str) -> str:
    """The outermost folder around it that is gone too; else the path itself."""
    gone = [folder for folder in Path(path).parents if not folder.exists()]
    return f"{gone[-1].as_posix()}/" if gone else path


def _gist(cause: str) -> str:
    return re.sub(r"\d+|src/\w+", "", cause)  # an update moves lines, and may rename the package
