"""The script that Copier starts for every hook: run.py STAGE ANSWERS_FILE [OPTIONS_AS_JSON].

The stages are `copied`, after a copy; and `before-update`, `rendered` and `after-update`, in an
update. Each imports only what it needs.
"""

import gc
import io
import json
import sys
from pathlib import Path


def main(stage: str, answers_file: str, options: str = "{}") -> int:
    if stage == "rendered":
        from hooks.update.saved_state import keep_copiers_copies

        return keep_copiers_copies(answers_file, **json.loads(options))
    from hooks.answers import Answers

    answers = Answers(Path(answers_file))
    if stage == "copied":
        from hooks.after_copy import after_copy

        return after_copy(answers, **json.loads(options))
    from hooks.update import steps

    if stage == "before-update":
        return steps.before(answers)
    return steps.after(answers, **json.loads(options))


if __name__ == "__main__":
    # A copy may run from the user's own folder. An update's steps share a temporary clone.
    sys.dont_write_bytecode = sys.argv[1] != "before-update"
    gc.disable()  # it is over in a moment, and most of what it makes is syntax trees
    # The template's own harness judges, never the project's copy or an installed one.
    root = Path(__file__).resolve().parent.parent
    sys.path[:1] = [str(root), str(root / "harness/src")]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    sys.exit(main(*sys.argv[1:]))
