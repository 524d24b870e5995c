"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

PORTS = """
    from typing import Protocol

    class Store(Protocol):
        def put(self, value): ...

    class Mailer(Protocol):
        def send(self, text): ...

    class Queue(Protocol):
        def push(self, job): ...

    class Clock(Protocol):  # expect: port-without-fake
        def now(self): ...
    """
FAKES = """
    class FakeStore:
        def put(self, value): self.value = value
        def get(self): return self.value
        def search(self, query): return []  # expect: constant-fake
        def close(self): pass
        def flush(self) -> None: return None
        def find(self, key): return None  # expect: constant-fake
        @property
        def name(self): return "fake"

    class FakeMailer:  # expect: unproven-fake
        def send(self, text): self.sent = text

    class FakeQueue:  # expect: unproven-fake
        def push(self, job): self.job = job
    """
CONTRACTS = """
    import pytest
    from tests.fakes.fake_all import FakeMailer, FakeQueue, FakeStore

    REAL = pytest.param("real", marks=pytest.mark.integration)

    @pytest.fixture(params=["fake", REAL])
    def store(request):
        return FakeStore() if request.param == "fake" else None

    def test_both(store): assert store.put(1) is None

    SKIPPED = pytest.param("real", marks=[pytest.mark.integration, pytest.mark.skip])

    @pytest.mark.parametrize("queue", [FakeQueue, SKIPPED])
    def test_the_real_one_never_runs(queue): assert queue().push(1) is None

    def test_only_the_fake(): assert FakeMailer().send("hello") is None

    @pytest.mark.parametrize("queue", [FakeQueue, FakeQueue])
    def test_two_fakes(queue): assert queue().push(1) is None
    """


def test_every_port_needs_a_fake_that_behaves_and_is_proven(mini):
    mini.policy(
        """
        [ports]
        paths = ["src/shop/ports.py"]
        fakes = "tests/fakes"
        real_marks = ["integration"]
        """
    )
    mini.write({"src/shop/ports.py": PORTS, "tests/fakes/fake_all.py": FAKES})

    mini.write({"tests/unit/test_contracts.py": CONTRACTS}).check_as_announced()
