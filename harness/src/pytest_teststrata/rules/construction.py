"""The rule on what a test may construct."""

from __future__ import annotations

from collections.abc import Iterator

from ..analysis.constructions import constructions_of
from ..analysis.source import Function
from ..report.findings import Finding
from .context import File
from .registry import rule


@rule(
    "forbidden-construction",
    fix="take it from a fixture",
    settings=["forbid_construction", "fixtures_may_construct"],
)
def forbidden_construction(file: File) -> Iterator[Finding]:
    """A test calls a class or a factory that its layer's `forbid_construction` names.

    An entry may also name a module or a package. Another name for the class, a subclass, `partial`,
    a helper in another file and a factory of the source all count. A `conftest.py` may construct,
    and so may any fixture under `fixtures_may_construct`.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_construction = ["shop.wiring.Container"]
        # src/shop/wiring.py
        class Container:
            ready = True
        # tests/conftest.py
        import pytest
        from shop.wiring import Container

        @pytest.fixture
        def container():
            return Container()

    Bad:
        from shop.wiring import Container

        def test_starts():
            assert Container().ready

    Good:
        def test_starts(container):
            assert container.ready
    """
    layer = file.settings
    if not layer.forbid_construction or file.path.endswith("conftest.py"):
        return

    def may_construct(function: Function) -> bool:
        return bool(function.fixture) and layer.fixtures_may_construct

    constructions = constructions_of(file.project, layer.forbid_construction)
    for line, function, built in constructions.in_file(file):
        if not may_construct(function):
            yield Finding("", file.path, line, f"constructs {built}", file.subject(function, built))
    for function, (_, helper, path, built) in constructions.through_helpers(file).items():
        if not may_construct(function):
            message = f"constructs {built}, through {helper} of {path}"
            yield Finding("", file.path, function.line, message, file.subject(function, built))
