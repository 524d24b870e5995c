"""Finds tests that are allowed what their layer forbids."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

from ..policy import allowances

if TYPE_CHECKING:
    import pytest

    from ..policy.loader import Policy
    from ..report.findings import Finding
    from ..report.judge import Judge
    from .markers import MarkedTests, MarkerSet


def overreaching(
    policy: Policy, marks: MarkedTests, judge: Judge
) -> Iterator[tuple[pytest.Item, Finding]]:
    layers = policy.tables.layers
    strict = {name for name, layer in layers.items() if layer.forbid_permissions}
    layer_of = cache(lambda file: policy.layer_of(policy.relative(file)))
    for item, profile in marks.with_marker_sets() if strict else ():
        name = layer_of(item.path) if profile.allowed and profile.is_a_test else None
        if name not in strict:
            continue
        forbidden = profile.allowed.intersection(layers[name].forbid_permissions)
        for cause, granted in _grants(policy, judge, item, profile) if forbidden else ():
            if refused := ", ".join(sorted(granted & forbidden)):
                message = f"is allowed {refused} by {cause}, which the layer {name} forbids"
                yield item, judge.about(item, "forbidden-permission", message)
                break


def _grants(
    policy: Policy, judge: Judge, item: pytest.Item, profile: MarkerSet
) -> Iterator[tuple[str, frozenset[str]]]:
    """Whatever gives the test a permission, in words, with those that it gives."""
    markers = policy.tables.markers
    present = sorted(profile.marks.intersection(markers))
    for name in present:
        taken = [f for f in markers[name].fixtures if f in getattr(item, "fixturenames", ())]
        implying = [other for other in present if name in markers[other].implies]
        origins = [f" (from the fixture {fixture})" for fixture in taken]
        origins += [f" (implied by {other})" for other in implying]
        yield f"the marker {name}{''.join(origins[:1])}", policy.permissions([name])
    path, _, test = judge.subject(item).partition("::")
    if (line := allowances.line_for(policy, path, test)) is not None:
        yield f"the line for {line} under [allow]", allowances.of_line(policy, line)
