"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import pytest

pytestmark = pytest.mark.quick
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


TABLE = '[ports]\npaths = ["src/shop"]\nfakes = "tests/fakes"\nreal_marks = ["integration"]\n'


def protocols(**ports):
    """Each port from its methods; a leading `!` announces that it has no fake."""
    lines = ["from typing import Protocol"]
    for name, methods in ports.items():
        note = "  # expect: port-without-fake" if methods.startswith("!") else ""
        lines += [f"class {name}(Protocol):{note}"]
        lines += [f"    def {method}(self, key): ..." for method in methods.lstrip("!").split()]
    return "\n".join([*lines, ""])


def fake(header, methods):
    body = [f"    def {method}(self, key): return key" for method in methods.split()]
    return "\n".join([f"class {header}:", *(body or ["    pass"]), ""])


def test_a_port_is_faked_only_by_its_own_fake(mini):
    ports = protocols(
        Cache="!get put",
        QueryCache="get put",
        Store="load save",
        NoteStore="!load save",
        Reader="!load",
        UserRepository="add",
        OrderRepository="!add",
        Mailer="send",
        Pager="!send",
        Queue="push",
        Stack="!push",
        Lock="hold",
        Meter="count",
        Source="pull",
        Feed="pull",
        Blobs="fetch",
        Files="!fetch",
    )
    fakes = [
        fake("InMemoryQueryCache", "get put"),
        fake("FakeStore", "load save"),
        fake("InMemory", "add"),
        fake("FakeUsers(InMemory)", ""),
        fake("Outbox", "send"),
        fake("Everything", "hold count"),
        fake("FakeSource", "pull"),
        "from shop.ports import Blobs as Port\n" + fake("Bucket(Port)", "fetch"),
    ]
    fixtures = """
        import pytest
        from shop.ports import Feed
        from tests.fakes.all import FakeSource, Outbox

        @pytest.fixture
        def mailer(): return Outbox()

        @pytest.fixture
        def news() -> Feed: return FakeSource()
        """
    mini.policy(TABLE).policy('[rules]\nunproven-fake = "off"\n')
    mini.write({"src/shop/ports.py": ports, "tests/unit/conftest.py": fixtures})
    mini.write({"tests/fakes/all.py": "".join(fakes)})

    result = mini.write({"tests/fakes/fake_queue.py": fake("Jobs", "push")}).check_as_announced()

    assert "InMemoryQueryCache has these methods, but is the fake of QueryCache" in result.out


def test_ports_that_inherit_or_share_a_name(mini):
    ports = """
        from abc import ABC, abstractmethod
        from typing import Protocol, TypeVar

        T = TypeVar("T")

        class Table(Protocol[T]):
            def add(self, row): ...

        class Users(Table[str], Protocol):
            def find(self, key): ...

        class Orders(Table[int], Protocol):  # expect: port-without-fake
            def find(self, key): ...

        class Sink(ABC):
            @abstractmethod
            def write(self, text): ...

        class Log(Sink):  # expect: port-without-fake
            @abstractmethod
            def rotate(self): ...
        """
    fakes = "from shop import billing, ports\n" + "".join(
        [
            fake("Rows(ports.Table[int])", "add"),
            fake("People(Rows, ports.Users)", "find"),
            fake("Both(ports.Sink, billing.Gateway)", "write rotate call"),
        ]
    )
    mini.policy(TABLE).policy('[rules]\nunproven-fake = "off"\n')
    mini.write({"src/shop/billing.py": protocols(Gateway="call")})
    mini.write({"src/shop/shipping.py": protocols(Gateway="!call")})

    mini.write({"src/shop/ports.py": ports, "tests/fakes/all.py": fakes}).check_as_announced()


def test_a_contract_proves_only_the_fake_that_it_is_for(mini):
    names = ("Cache", "QueryCache", "Store", "Left", "Right", "Near", "Far")
    fakes = """
        class Keyed:
            def get(self, key): return key

        class FakeCache(Keyed): ...  # expect: unproven-fake
        class FakeQueryCache(FakeCache): ...
        class FakeStore(Keyed): ...  # expect: unproven-fake
        class FakeLeft(Keyed): ...
        class FakeRight(Keyed): ...  # expect: unproven-fake
        class FakeNear(Keyed): ...
        class FakeFar(Keyed): ...  # expect: unproven-fake
        """
    head = """
        import pytest
        from tests.fakes.all import *
        from tests.fakes.all import FakeNear as Renamed

        BOTH = ["fake", pytest.param("real", marks=pytest.mark.integration)]
        """
    contracts = """
        @pytest.fixture
        def behind(): return FakeStore()

        @pytest.fixture(params=BOTH)
        def queries(request, behind): return request.param == "fake" and FakeQueryCache()

        def test_queries(queries): assert queries.get(1)

        class TestOne:
            @pytest.fixture(params=BOTH)
            def it(self, request): return request.param == "fake" and FakeLeft()
            def test_both(self, it): assert it.get(1)

        class TestOther:
            @pytest.fixture(params=["fake"])
            def it(self, request): return request.param == "fake" and FakeRight()
            def test_alone(self, it): assert it.get(1)

        def test_shared(shared): assert shared.get(1)
        """
    shared = """
        @pytest.fixture(params=BOTH)
        def shared(request): return request.param == "fake" and {}()
        """
    mini.policy(TABLE).write(
        {
            "src/shop/ports.py": protocols(**dict.fromkeys(names, "get")),
            "tests/fakes/all.py": fakes,
            "tests/unit/test_contracts.py": head + contracts,
            "tests/unit/conftest.py": head + shared.format("Renamed"),
            "tests/integration/conftest.py": head + shared.format("FakeFar"),
        }
    )

    mini.check_as_announced()


def test_a_constant_is_right_where_the_real_answer_is_as_constant(mini):
    fakes = """
        class FakeIndex:
            def healthy(self): return True
            async def ping(self, timeout=1): return "PONG"
            def health_check(self): return {"status": "ok"}
            def close(self): return None
            def name(self): return "fake"
            def supports_filters(self): return False
            def __enter__(self): return 1
            def batch_limit(self): return 100
            def count(self): return 0  # expect: constant-fake
            def all(self): return []  # expect: constant-fake
            def is_empty(self): return True  # expect: constant-fake
            def latest_version(self): return 1  # expect: constant-fake
            def is_available(self, item): return True  # expect: constant-fake
        """
    adapters = """
        class Index:
            def batch_limit(self): return 500
            def count(self): return len(self.rows)

        class NoIndex:
            def count(self): return 0
        """
    mini.policy(TABLE).policy('[rules]\nunproven-fake = "off"\n')
    mini.write({"src/shop/ports.py": protocols(Counter="count")})
    mini.write({"src/shop/adapters.py": adapters, "tests/fakes/all.py": fakes})

    mini.check_as_announced()


SENDERS = """
    import pytest
    from shop.adapters import Smtp, Twilio
    from tests.fakes.all import Outbox

    REAL = pytest.mark.integration

    def test_sends(it): assert it.send(1)

    @pytest.fixture(params=["fake", pytest.param("real", marks=REAL)])
    def it(request):
        {}
    """


def senders(mini, body, sms="send"):
    adapters = "from shop import ports\n" + fake("Base(ports.EmailSender)", "send")
    return mini.policy(TABLE.replace("src/shop", "src/shop/ports.py")).write(
        {
            "src/shop/ports.py": protocols(EmailSender="send", SmsSender=sms),
            "src/shop/adapters/__init__.py": "from .all import Smtp, Twilio",
            "src/shop/adapters/all.py": adapters + fake("Smtp(Base)", "") + fake("Twilio", "send"),
            "tests/fakes/all.py": fake("Outbox", "send"),
            "tests/unit/test_it.py": SENDERS.format(body),
        }
    )


def test_the_real_adapter_says_whose_a_fake_is(mini):
    senders(mini, 'return Outbox() if request.param == "fake" else Smtp()', sms="!send")

    mini.check_as_announced()


@pytest.mark.parametrize(
    "body",
    [
        "return Smtp(Outbox())",
        "email, sms = Smtp(), Outbox(); return [email, sms]",
        'return {"fake": Outbox, "real": Smtp, "other": Twilio}[request.param]()',
    ],
    ids=["argument", "collaborator", "adapter-without-a-base"],
)
def test_a_doubtful_pairing_takes_no_fake_from_a_port(mini, body):
    senders(mini, body).check_as_announced()


def test_a_class_does_not_prove_the_fake_of_another(mini):
    fakes = """
        class Keyed:
            def get(self, key): return key

        class FakeCache(Keyed): ...
        class FakeSmallCache(Keyed): ...
        class FakeStore(Keyed): ...  # expect: unproven-fake
        class FakeLeft(Keyed): ...
        class FakeRight(Keyed): ...  # expect: unproven-fake
        class FakeApart(Keyed): ...
        """
    contracts = """
        import pytest
        from tests.fakes.all import *

        BOTH = ["fake", pytest.param("real", marks=pytest.mark.integration)]

        class Contract:
            def test_inherited(self, it): assert it.get(1)

        class TestA(Contract):
            @pytest.fixture(params=BOTH)
            def it(self, request): return request.param == "fake" and FakeCache()

        class TestB(Contract):
            @pytest.fixture
            def it(self): return FakeSmallCache()

        class TestC(Contract):
            @pytest.fixture(params=["fake"])
            def it(self, request): return request.param == "fake" and FakeStore()

        class TestD:
            @pytest.fixture(params=BOTH)
            def it(self, request): return request.param == "fake" and FakeLeft()
            def test_same(self, it): assert it.get(1)

        class TestE:
            @pytest.fixture(params=["fake"])
            def it(self, request): return request.param == "fake" and FakeRight()
            def test_same(self, it): assert it.get(1)

        class TestF:
            @pytest.fixture
            def other(self): return FakeApart()
            def test_apart(self, other): assert other.get(1)

        @pytest.mark.integration
        class TestG(TestF):
            @pytest.fixture
            def other(self): return None
        """
    ports = protocols(**dict.fromkeys(("Cache", "Store", "Left", "Right", "Apart"), "get"))
    mini.policy(TABLE).write({"src/shop/ports.py": ports, "tests/fakes/all.py": fakes})

    mini.write({"tests/unit/test_it.py": contracts}).check_as_announced()
