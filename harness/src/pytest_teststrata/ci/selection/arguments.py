"""Splits pytest's arguments into options and paths, also where a plugin is not installed here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...command_line import scan, taking
from ..runners.unknown import is_known

# Of common plugins. One that this pytest has is asked instead.
_ONE_VALUE = """
    -n --numprocesses --maxprocesses --dist --tx --rsyncdir --max-worker-restart --maxschedchunk
    --cov-report --cov-config --cov-fail-under --cov-context --cov-precision
    --splits --group --durations-path --splitting-algorithm --shard-id --num-shards
    --test-group --test-group-count --test-group-by --test-group-random-seed
    --timeout --timeout-method --timeout_method --session-timeout --count --repeat-scope
    --reruns --reruns-delay --only-rerun --rerun-except --retries --max-runs --min-passes
    --randomly-seed --random-order-seed --random-order-bucket --order-scope
    --html --css --alluredir --json-report-file --report-log --md --md-report-output --ctrf
    --ds --dc --liveserver --asyncio-mode --hypothesis-profile --hypothesis-seed --envfile
    --benchmark-json --benchmark-save --benchmark-storage --benchmark-columns --benchmark-sort
    --benchmark-group-by --benchmark-min-rounds --benchmark-max-time --codspeed-mode
    --browser --browser-channel --device --base-url --output --tracing --video --screenshot
    --driver --variables --record-mode --vcr-record --allow-hosts --inline-snapshot
    --mypy-ini-file --mypy-config-file --mypy-testing-base --typeguard-packages
    --mpl-baseline-path --mpl-results-path --nbval-sanitize-with --nbmake-timeout
    --memray-bin-path --parallel-threads --iterations --workers --tests-per-worker
"""
_NO_VALUE = """
    -d -f --looponfail --forked --boxed --no-cov --cov-append --cov-branch --cov-reset
    --no-cov-on-fail --store-durations --clean-durations --random-order --instafail
    --self-contained-html --json-report --md-report --emoji --force-sugar --clean-alluredir
    --reuse-db --create-db --nomigrations --no-migrations --migrations --fail-on-template-vars
    --benchmark-skip --benchmark-only --benchmark-disable --benchmark-enable --benchmark-autosave
    --codspeed --memray --headed --disable-socket --allow-unix-socket --block-network --testmon
    --snapshot-update --snapshot-warn-unused --hypothesis-show-statistics --dead-fixtures
    --mypy --ruff --ruff-format --flake8 --flakes --black --isort --pylint --pycodestyle --mpl
    --nbval --nbval-lax --nbmake --xdoctest --xdoctest-modules --doctest-plus --doctest-rst
    --testmon-noselect --testmon-nocollect --testmon-forceselect --no-testmon --skippy --inc
    --impacted --only-changed --suppress-no-test-exit-code --force-flaky --no-flaky-report
    --no-success-flaky-report --suppress-tests-failed-exit-code
"""
OF_PLUGINS = {
    **taking("?", _ONE_VALUE),
    **taking("?", "--cov --benchmark-compare --benchmark-histogram --remote-data --picked"),
    **taking(0, _NO_VALUE),
}
# For where pytest's own parser is not at hand.
USUAL = {
    **OF_PLUGINS,
    **taking("?", "-m -k -c -o -p --ignore --ignore-glob --deselect --rootdir --confcutdir"),
    **taking("?", "--config-file --basetemp --junitxml --junit-xml"),
    **taking(0, "-x -v -q -s -l --verbose --quiet --exitfirst --strict-markers"),
}
SYNONYMS = {"--override-ini": "-o", "--config-file": "-c", "--keepduplicates": "--keep-duplicates"}
# pytest starts, and runs no test.
IDLE = frozenset(
    {"--collect-only", "--collectonly", "--co", "--version", "-V", "--help", "-h", "--markers"}
    | {"--fixtures", "--funcargs", "--fixtures-per-test", "--cache-show", "--dead-fixtures"}
    | {"--setup-only", "--setuponly", "--setup-plan", "--setupplan"}
)


class Arguments(NamedTuple):
    """A command line of pytest."""

    options: dict[str, list[str]]  # each one's values, in order
    paths: list[str]
    loose: list[str]  # each follows an unfamiliar option, so it is its value or else a path
    hints: list[str]  # plugins' values, which pytest takes for paths while it seeks its settings

    def last(self, option: str) -> str | None:
        values = self.options.get(option)
        return values[-1] if values else None

    def every(self, option: str) -> tuple[str, ...]:
        return tuple(self.options.get(option, ()))

    def runs_nothing(self, dashes: str) -> bool:
        """Whether pytest starts and runs no test. `dashes` is how the harness's options begin."""
        given = self.options.keys()
        checks = {f"{dashes}check-policy", f"{dashes}check-ran"}
        if "--cov" not in given:
            checks.add(f"{dashes}check-coverage")
        recording = given & {f"{dashes}update-baseline", f"{dashes}grow-baseline"}
        return bool(given & IDLE or (given & checks and not recording))


def pytest_arguments(words: Sequence[str], arity: Mapping[str, object] = USUAL) -> Arguments:
    found = Arguments({}, [], [], [])
    for each in scan(words, arity, default="?"):
        if each.option in ("", "--"):
            found.paths.extend(each.values)
        elif not is_known(each.option):  # it could be anything
            found.paths.extend(words[each.start : each.end])
        else:
            name = SYNONYMS.get(each.option, each.option)
            found.options.setdefault(name, []).extend(each.values)
            if not each.attached and each.option not in arity:
                found.loose.extend(each.values)
            elif not each.attached and each.option in OF_PLUGINS:
                found.hints.extend(each.values)
    return found
