"""Splits pytest's arguments into options and paths, also where a plugin is not installed here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..runners.unknown import is_known

Arity = Mapping[str, object]  # each option's `nargs`, as argparse has it: None is one value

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
OF_PLUGINS: Arity = {
    **dict.fromkeys(_ONE_VALUE.split()),
    **dict.fromkeys(_NO_VALUE.split(), 0),
    **dict.fromkeys(("--cov", "--benchmark-compare", "--benchmark-histogram"), "?"),
    **dict.fromkeys(("--remote-data", "--picked"), "?"),
}
# For where pytest's own parser is not at hand.
USUAL: Arity = {
    **OF_PLUGINS,
    **dict.fromkeys("-x -v -q -s -l --verbose --quiet --exitfirst --strict-markers".split(), 0),
    **dict.fromkeys("-m -k -c -o -p --ignore --ignore-glob --deselect".split()),
    **dict.fromkeys(("--rootdir", "--confcutdir")),
}
SYNONYMS = {"--override-ini": "-o", "--config-file": "-c", "--keepduplicates": "--keep-duplicates"}
# pytest starts, and runs no test.
IDLE = frozenset(
    {"--collect-only", "--collectonly", "--co", "--version", "-V", "--help", "-h", "--markers"}
    | {"--fixtures", "--funcargs", "--fixtures-per-test", "--cache-show", "--dead-fixtures"}
    | {"--setup-only", "--setuponly", "--setup-plan", "--setupplan"}
)


class Arguments(NamedTuple):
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


def pytest_arguments(words: Sequence[str], arity: Arity = USUAL) -> Arguments:
    found = Arguments({}, [], [], [])
    waiting = list(reversed(words))
    while waiting:
        word = waiting.pop()
        if word == "--":
            found.paths.extend(reversed(waiting))
            break
        if not _is_option(word, arity):
            found.paths.append(word)
            continue
        *flags, (name, attached) = _split(word, arity)
        for flag, _ in flags:
            found.options.setdefault(flag, [])
        if not is_known(name):
            found.paths.append(word)  # it could be anything
            continue
        values = found.options.setdefault(SYNONYMS.get(name, name), [])
        if attached is not None:
            values.append(attached)
            continue
        count = arity.get(name)
        most = len(waiting) if count in ("*", "+") else count if isinstance(count, int) else 1
        for _ in range(most):
            if not waiting or _is_option(waiting[-1], arity):
                break
            values.append(waiting.pop())
            if name not in arity:
                found.loose.append(values[-1])
            elif name in OF_PLUGINS:
                found.hints.append(values[-1])
    return found


def _is_option(word: str, arity: Arity) -> bool:
    if not word.startswith("-") or word == "-" or word[1:].isdigit():
        return False
    return " " not in word.partition("=")[0] or word[:2] in arity


def _split(word: str, arity: Arity) -> list[tuple[str, str | None]]:
    """The options in one word, such as `-xvmslow`, each with the value attached to it."""
    name, equals, value = word.partition("=")
    if word.startswith("--") or name in arity:
        return [(name, value if equals else None)]
    found: list[tuple[str, str | None]] = []
    for index, letter in enumerate(word[1:], 2):
        if arity.get(f"-{letter}") != 0:
            return [*found, (f"-{letter}", word[index:].removeprefix("=") or None)]
        found.append((f"-{letter}", None))
    return found
