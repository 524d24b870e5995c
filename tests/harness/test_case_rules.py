"""No case of the registry is left out in silence."""

REGISTRY = """
    import pytest

    class Registry:
        def __init__(self):
            self.known = {}

        def case(self, case_id, manual=False):
            return lambda definition: self.register(case_id, definition)

        def register(self, case_id, definition):
            return self.known.setdefault(case_id, definition)

        def entries(self, prefix=""):
            return [(name, each) for name, each in self.known.items() if name.startswith(prefix)]

        def parameters(self, prefix=""):
            return [pytest.param(each, id=name) for name, each in self.entries(prefix)]

    registry = Registry()
    case = registry.case
    """
TITLES = """
    import enum
    from dataclasses import dataclass
    from tests.registry import case, case as known, registry

    @known(case_id="title-alias")
    class Alias: ...

    @registry.case("title-alias")  # expect: duplicate-case  # expect: unused-case
    class Again: ...

    class Forgotten: ...  # expect: unregistered-case

    @dataclass
    class Decorated: ...  # expect: unregistered-case

    @case
    class WithoutId: ...  # expect: unregistered-case

    if True:
        class Conditional: ...  # expect: unregistered-case

    class _Helper: ...
    class Colour(enum.Enum): ...
    class Base: ...
    class Author: ...

    @case("title-heir")
    class Heir(Base):
        author = Author()

        class Inner: ...

    def titled(name):
        return case(f"title-{name}")

    @titled("wrapped")
    class Wrapped: ...

    class Called: ...
    class Added: ...
    class Looped: ...
    class Linked: ...
    class Elsewhere: ...

    case("title-called")(Called)  # expect: manual-case
    registry.register("title-added", Added)  # expect: manual-case
    for each in [Looped]:  # expect: manual-case
        case(f"title-{each.__name__}")(each)

    # TODO: use the decorator, see https://example.invalid/issues/7
    case("title-linked")(Linked)

    @case("body-long")  # expect: unused-case
    class OtherPrefix: ...

    @case("tag-short")
    class InALoop: ...

    @case("print-out", manual=True)  # TODO: #12
    class ForAPerson: ...
    """
NOT_IMPORTED = """
    from tests.registry import case

    @case("title-new")  # expect: unused-case
    class New: ...
    """
TESTS = """
    import pytest
    from tests.registry import Registry, case, registry
    from tests.unit import title_cases

    case("title-elsewhere")(title_cases.Elsewhere)  # expect: manual-case

    class Sample: ...

    @pytest.mark.parametrize("each", registry.parameters("title-"))
    def test_titles(each): assert each

    def test_tags():
        for _, each in registry.entries("tag-"):
            assert each

    def test_a_registry_of_its_own():
        assert Registry().case("taken")(Sample)
    """


def test_each_case_is_registered_and_run(mini):
    files = {
        "tests/registry.py": REGISTRY,
        "tests/unit/title_cases.py": TITLES,
        "tests/integration/more_cases.py": NOT_IMPORTED,
        "tests/integration/misnamed.py": NOT_IMPORTED.replace("new", "misnamed"),
        "tests/unit/test_cases.py": TESTS,
    }
    mini.policy('[layout]\ncase_files = ["*_cases.py"]\n').write(files)

    result = mini.check_as_announced()

    assert "no test runs the case 'title-new'\n    Nothing imports its file" in result.out
    assert "no test runs the case 'body-long'\n    fix: " in result.out
