"""CI's last job: red unless every job that it needs did what it should.

GitHub counts a skipped required job as a success, so this job always runs and decides for all.
NEEDS holds the `needs` context as JSON. MAY_SKIP holds lines `job=true` for the jobs whose own
condition was false in this run.

It needs only the standard library, so the wheel on PYTHONPATH will do.
"""

from __future__ import annotations

import json
import os
import sys


def verdict(result: str, may_skip: bool) -> tuple[bool, str]:
    if result == "success":
        return True, "passed"
    if result == "skipped":
        return may_skip, "skipped, as planned" if may_skip else "skipped, but had to run"
    return False, {"failure": "failed"}.get(result, result or "no result")


def main() -> int:
    needs = json.loads(os.environ["NEEDS"])
    planned = os.environ.get("MAY_SKIP", "").split()
    rows = {job: verdict(needs[job].get("result"), f"{job}=true" in planned) for job in needs}
    passed = bool(rows) and all(good for good, _ in rows.values())
    lines = [f"## Gate: {'green' if passed else 'red'}", "", "| Job | Result |", "| --- | --- |"]
    for job, (good, text) in rows.items():
        lines.append(f"| {job} | {text if good else f'**{text}**'} |")
    print("\n".join(lines))
    if summary := os.environ.get("GITHUB_STEP_SUMMARY"):
        with open(summary, "a", encoding="utf-8") as file:
            print("\n".join(lines), file=file)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
