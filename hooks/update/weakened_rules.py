"""Names each rule or floor that one policy has and the next has not, or has in a milder form."""

from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from typing import Any

from hooks import template
from pytest_teststrata.policy.allowances import NOT_UNIT
from pytest_teststrata.policy.files import within
from pytest_teststrata.policy.loader import level_in
from pytest_teststrata.policy.migration import migrated
from pytest_teststrata.policy.schema import BadSetting, build
from pytest_teststrata.policy.tables import Layer, Marker, Tables
from pytest_teststrata.rules.registry import RULES

LEVELS = ("off", "warn", "error")
# The longer these lists are, the more they allow. All others forbid more.
ALLOWING = (
    "allow allow_imports mocks_allowed_for exclude exempt ignore trusted_packages keep_tables "
    "leave_out real_marks"
).split()
ALLOWING_FLAGS = ("fixtures_may_construct", "allow_empty", "adopted")
LIMITS = ("max_seconds", "stop_seconds", "slow_seconds")
Gone = Callable[[str], bool]


def read(text: str) -> Tables | None:
    """A policy's tables. None if it is not valid, which validation reports."""
    try:
        tables: Tables = build(Tables, template.parse_toml(migrated(text)) or {})
    except (ValueError, TypeError, BadSetting):
        return None
    return tables


def in_policy(old: Tables, new: Tables, gone: Gone) -> Iterator[str]:
    """A sentence for each weakening. `gone` tells a module that no rule need name any longer."""
    for rule in RULES:
        was, now = level_in(old, rule), level_in(new, rule)
        if LEVELS.index(now) < LEVELS.index(was):
            yield f"the rule {rule} went from {was} to {now}"
    yield from _layers(old, new, gone)
    yield from _markers(old, new)
    yield from _suites(old, new)
    yield from _boundaries(old, new, gone)
    yield from _floors(old, new)
    yield from _weaker_keys("[project]", old.project, new.project, gone)
    known = tuple(name for name in new.run.leave_out if name in old.markers)  # no test has another
    yield from _weaker_keys("[run]", old.run, new.run._replace(leave_out=known), gone)
    yield from _weaker_keys("[layout]", old.layout, new.layout, gone)
    if old.ports and not new.ports:
        yield "[ports] is gone, so port-without-fake and unproven-fake check nothing"
    elif old.ports and new.ports:
        yield from _weaker_keys("[ports]", old.ports, new.ports, gone, skip=("fakes", "real_marks"))
    for category, least in old.golden.minimum.items() if old.golden else ():
        if (now_least := new.golden.minimum.get(category, 0) if new.golden else 0) < least:
            yield f"the golden minimum of {category} went from {least} to {now_least}"
    if old.ci and not new.ci:
        yield "[ci] is gone, so no job has to be gated"
    before, after = old.services.postgres, new.services.postgres
    if before and before.prepare and not (after and after.prepare):
        yield f"`prepare` is gone, so {before.prepare} no longer sets the tests' database up"
    for path, allowed in new.allow.items():
        if more := _missing(allowed, [*old.allow.get(path, ()), NOT_UNIT]):
            yield f"[allow] now lets {path} use {more}"
    for waiver in new.waivers:
        days = [earlier.until for earlier in old.waivers if earlier[:2] == waiver[:2]]
        if not days:
            yield f"{waiver.rule} is now waived for {waiver.path}"
        elif all(day and (not waiver.until or waiver.until > day) for day in days):
            yield f"{waiver.rule} is now waived for longer in {waiver.path}"


def in_coverage(old: str, new: str) -> Iterator[str]:
    """The same for the settings of pyproject.toml that decide what a floor measures."""
    try:
        was, now = (
            (template.parse_toml(t) or {}).get("tool", {}).get("coverage", {}) for t in (old, new)
        )
    except ValueError:
        return
    for table, key in (("run", "omit"), ("report", "omit"), ("report", "exclude_also")):
        if more := _missing(now.get(table, {}).get(key, []), was.get(table, {}).get(key, [])):
            yield f"coverage no longer counts {more}"
    if was.get("run", {}).get("branch") and not now.get("run", {}).get("branch"):
        yield "coverage no longer counts branches"


def _missing(items: Iterable[str], among: Iterable[str]) -> str:
    return ", ".join(item for item in items if item not in list(among))


def _weaker_keys(
    name: str, old: Any, new: Any, gone: Gone, skip: tuple[str, ...] = ()
) -> Iterator[str]:
    """Compares two tables of one kind, key by key."""
    for key in old._fields:
        was, now = getattr(old, key), getattr(new, key)
        if was == now or key in skip:
            continue
        if key in LIMITS:
            if was and (not now or now > was):
                yield f"{name}: {key} went from {was:g} to {f'{now:g}' if now else 'no limit'}"
        elif key == "unlisted_imports":
            if LEVELS.index(now) < LEVELS.index(was):
                yield f"{name}: {key} went from {was} to {now}"
        elif isinstance(was, bool):
            if now == (key in ALLOWING_FLAGS):
                yield f"{name}: {key} is now {str(now).lower()}"
        elif key in ("file_names", "fake_names", "frameworks", "must_reach"):  # empty allows any
            wider = [n for n in now if not any(fnmatch(n, pattern) for pattern in was)]
            if was and (wider or not now):
                yield f"{name}: {key} no longer allows only {', '.join(was)}"
        elif key in ALLOWING:
            if more := _missing(now, was):
                yield f"{name}: {key} now also has {more}"
        elif isinstance(was, tuple):
            covered = [n for n in was if gone(n) or any(_covers(other, n) for other in now)]
            if lost := _missing(was, covered):
                yield f"{name}: {key} no longer has {lost}"
        elif was and key in ("test_names", "errors_module") and (not now or key == "test_names"):
            yield f"{name}: {key} is {'another pattern' if now else 'gone'}"


def _covers(wider: str, name: str) -> bool:
    return name == wider or name.startswith((f"{wider}.", f"{wider}/"))


def _granted(tables: Tables, marks: Iterable[str]) -> Marker:
    """What tests with these marks may do, all told."""
    names = list(marks)
    for name in names:
        names += [n for n in tables.markers.get(name, Marker()).implies if n not in names]
    markers = [tables.markers[name] for name in names if name in tables.markers]
    stops = [m.stop_seconds for m in markers if m.stop_seconds is not None]
    return Marker(
        allow=tuple(sorted({permission for marker in markers for permission in marker.allow})),
        max_seconds=max((m.max_seconds for m in markers if m.max_seconds), default=None),
        stop_seconds=max(stops, default=tables.run.stop_seconds),
    )


def _layers(old: Tables, new: Tables, gone: Gone) -> Iterator[str]:
    """Compares the layers by folder, since a layer's name means nothing."""
    for name, layer in old.layers.items():
        holders = [
            (n, other) for n, other in new.layers.items() if within(layer.path, [other.path])
        ]
        if not holders:
            yield f"the layer {name} ({layer.path}) is gone"
            continue
        _, successor = max(holders, key=lambda holder: len(holder[1].path))
        title = f"the layer {name}"
        yield from _weaker_keys(
            title, _in_force(layer), _in_force(successor), gone, ("path", "marks")
        )
        if set(layer.marks) != set(successor.marks):  # else the markers' own comparison tells
            yield from _weaker_keys(
                title, _granted(old, layer.marks), _granted(new, successor.marks), gone
            )


def _in_force(layer: Layer) -> Layer:
    """The layer without its exceptions to rules that it does not have: those allow nothing."""
    return layer._replace(
        mocks_allowed_for=layer.mocks_allowed_for if layer.forbid_mocks else (),
        fixtures_may_construct=layer.fixtures_may_construct or not layer.forbid_construction,
    )


def _markers(old: Tables, new: Tables) -> Iterator[str]:
    for name in [name for name in old.markers if name in new.markers]:
        title = f"the marker {name}"
        yield from _weaker_keys(
            title, _granted(old, [name]), _granted(new, [name]), lambda _: False
        )
        if old.markers[name].only_on_parameters and not new.markers[name].only_on_parameters:
            yield f"{title}: only_on_parameters is now false"


def _suites(old: Tables, new: Tables) -> Iterator[str]:
    for name, suite in old.suites.items():
        alike = [other for other in new.suites.values() if other.select == suite.select]
        if not (successor := new.suites.get(name) or next(iter(alike), None)):
            yield f"the suite {name} is gone"
        else:
            yield from _weaker_keys(f"the suite {name}", suite, successor, lambda _: False)


def _boundaries(old: Tables, new: Tables, gone: Gone) -> Iterator[str]:
    for name, boundary in old.boundaries.items():
        successors = [b for b in new.boundaries.values() if within(boundary.path, [b.path])]
        if not successors:
            yield f"the boundary {name} ({boundary.path}) is gone"
            continue
        strictest = max(successors, key=lambda successor: LEVELS.index(successor.unlisted_imports))
        joint = boundary._replace(
            forbid_imports=tuple(
                module for successor in successors for module in successor.forbid_imports
            ),
            exclude=tuple(
                p
                for p in successors[0].exclude
                if all(p in successor.exclude for successor in successors)
            ),
            unlisted_imports=strictest.unlisted_imports,
            allow_imports=strictest.allow_imports if boundary.unlisted_imports != "off" else (),
        )
        yield from _weaker_keys(f"the boundary {name}", boundary, joint, gone)


def _floors(old: Tables, new: Tables) -> Iterator[str]:
    for path, floor in old.coverage.floors.items():
        now = new.coverage.floors.get(path)
        if floor and now is None:
            yield f"the coverage floor of {path} ({floor:g}) is gone"
        elif now is not None and now < floor:
            yield f"the coverage floor of {path} went from {floor:g} to {now:g}"
    if more := _missing(new.coverage.exempt, old.coverage.exempt):
        yield f"the coverage floors now exempt {more}"
