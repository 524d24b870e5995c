"""Finds the sessions that have left something open in a database, and ends them."""

from __future__ import annotations

from time import sleep  # bound here, where a test's patch of time.sleep does not reach
from typing import TYPE_CHECKING, Any, NamedTuple

from ...policy.files import SetupError
from . import driver_connections as drivers

if TYPE_CHECKING:
    from .database import Database

# Of another role's session only the locks can be seen, so they say whether it has a transaction.
# One that has failed holds none.
SESSIONS = """
SELECT a.pid, '', coalesce(l.transaction, substring(a.state FROM 'aborted'), ''),
    a.backend_xid IS NOT NULL, coalesce(l.advisory, ARRAY[]::text[]), coalesce(a.state, ''),
    CASE WHEN a.state IS NULL THEN '' ELSE a.query END, coalesce(l.written, ARRAY[]::oid[])
FROM pg_stat_get_activity(NULL) a LEFT JOIN (
    SELECT pid, min(virtualxid) FILTER (WHERE mode = 'ExclusiveLock'),
        array_agg(concat_ws(' ', classid, objid, objsubid)) FILTER (WHERE locktype = 'advisory'),
        array_agg(relation) FILTER (WHERE locktype = 'relation' AND relation >= 16384
            AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock'))
    FROM pg_locks GROUP BY pid) l (pid, transaction, advisory, written) USING (pid)
WHERE a.datid = (SELECT oid FROM pg_database WHERE datname = %(name)s) AND a.usesysid IS NOT NULL
    AND coalesce(a.backend_type, 'client backend') = 'client backend'
UNION ALL SELECT 0, gid, transaction::text, true, ARRAY[]::text[], 'prepared', '', ARRAY[]::oid[]
FROM pg_prepared_xacts WHERE database = %(name)s
"""
EXIT_SECONDS = 5
STEP = 0.02
# Per transaction. Each may hold a lock, and to release one would release the user's later ones.
MOST_SAVEPOINTS = 100


class Session(NamedTuple):
    pid: int  # 0 for a prepared transaction, which has outlived its session
    gid: str  # the name of such a one
    transaction: str
    has_written: bool
    advisory_locks: list[str]
    state: str
    query: str
    write_locks: list[int]  # the relations that it holds one on

    @property
    def key(self) -> tuple[int, str]:
        return self.pid, self.gid

    @property
    def is_open(self) -> bool:
        return bool(self.transaction or self.advisory_locks)

    @property
    def has_failed(self) -> bool:
        return "aborted" in self.state

    def describe(self) -> str:
        if not self.pid:
            return f"the prepared transaction {self.gid!r}"
        if self.state == "active":
            return "a query running"
        if not self.transaction:
            return "an advisory lock held"
        return f"a {'failed ' if self.has_failed else ''}transaction open"


class Savepoint(NamedTuple):
    """A savepoint in a fixture's transaction. Going back to it spares its rows and settings."""

    session: Session  # as it was then
    connection: Any
    number: int

    @property
    def name(self) -> str:
        return f"teststrata_{self.number}"


class Sessions:
    """Knows which shared fixture holds what. Anything else that is open has been left behind."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.fixtures: dict[object, list[object]] = {}  # the live ones, with what they have begun
        self._held: dict[tuple[int, str], tuple[object, Session]] = {}
        self._seen: dict[tuple[int, str], Session] = {}  # after the last test or shared fixture
        self._savepoints: dict[tuple[int, str], Savepoint] = {}
        self._current: set[tuple[int, str]] = set()  # savepoints after which nothing has to stay

    def read(self) -> list[Session]:
        return [Session(*row) for row in self._database.read_sessions(SESSIONS)]

    def attribute_to(self, fixture: object, before: list[Session]) -> None:
        """Whatever was opened since `before` is the fixture's."""
        self.fixtures[fixture] = drivers.begun(vars(fixture).values())
        earlier = {session.key: session for session in before}
        self.accept_writes()
        for session in self._refresh():
            if session.is_open and not _has_nothing_new(session, earlier.get(session.key)):
                self._held.setdefault(session.key, (fixture, session))

    def release(self, fixture: object) -> None:
        del self.fixtures[fixture]
        self.accept_writes()
        self._held = {key: held for key, held in self._held.items() if held[0] is not fixture}

    def holder(self, session: Session) -> object:
        return self._held[session.key][0]

    def holders(self) -> list[object]:
        return [fixture for fixture, _ in self._held.values() if fixture]

    def left_behind(self, grace_seconds: float) -> list[Session]:
        """The open sessions that no fixture holds, and that do not end within the time.

        A server may answer before it commits, and a closed connection takes a moment to go.
        """
        found = self._refresh()
        still_open = {session.key for session in found if session.is_open}
        self._held = {key: held for key, held in self._held.items() if key in still_open}
        return self._still_open_after(
            [s for s in found if s.is_open and not self._is_held(s)], grace_seconds
        )

    def set_savepoints(self) -> None:
        """Set one in each fixture's transaction, so that a test's writes can be undone."""
        for key, (fixture, held) in self._held.items():
            session, last = self._seen.get(key), self._savepoints.get(key)
            if not (fixture and session and session.transaction == held.transaction != ""):
                continue
            if last and (key in self._current or last.number == MOST_SAVEPOINTS):
                continue
            if last and session.query == f"SAVEPOINT {last.name}":  # unused since
                self._current.add(key)
                continue
            roots, name = vars(fixture).values(), self._database.name
            connection = last.connection if last else drivers.connection_of(roots, key[0], name)
            self._savepoints[key] = savepoint = Savepoint(
                session, connection, last.number + 1 if last else 1
            )
            if drivers.set_savepoint(connection, savepoint.name):
                self._current.add(key)

    def accept_writes(self) -> None:
        """What has been written in the fixtures' transactions so far is to stay."""
        self._current.clear()

    def undo_writes(self, grace_seconds: float) -> list[Session]:
        """Roll back to each savepoint after which the test wrote, and return those sessions."""
        marked = [self._seen[key] for key in self._current & self._held.keys()]
        undone = []
        for session in self._still_open_after(
            [s for s in marked if self._must_roll_back(s)], grace_seconds
        ):
            savepoint = self._savepoints[session.key]
            if not self._must_roll_back(session):
                continue
            if drivers.roll_back_to(savepoint.connection, savepoint.name):
                undone.append(session)
                self._seen[session.key] = savepoint.session
            else:  # it goes back to an older savepoint of its own, and so looks after itself
                self._savepoints[session.key] = savepoint._replace(number=MOST_SAVEPOINTS)
                self._current.remove(session.key)
        return undone

    def end(self, sessions: list[Session]) -> None:
        """End what they have open. A connection of this process stays: the next test may use it."""
        refused = []
        for session in sessions:
            try:
                self._end(session)
            except SetupError as error:
                self._held[session.key] = (None, session)  # the next test is not to blame
                refused.append(error)
        if refused:
            raise refused[0]
        self._still_open_after([s for s in sessions if s.key not in self._held], EXIT_SECONDS)

    def _refresh(self) -> list[Session]:
        self._seen = seen = {session.key: session for session in self.read()}
        self._savepoints = {
            key: savepoint
            for key, savepoint in self._savepoints.items()
            if key in seen and seen[key].transaction == savepoint.session.transaction
        }
        self._current &= self._savepoints.keys()
        return list(seen.values())

    def _must_roll_back(self, session: Session) -> bool:
        """Whether it has failed, or has locked a table for writing, since its savepoint."""
        savepoint = self._savepoints[session.key]
        new = set(session.write_locks).difference(savepoint.session.write_locks)
        if session.has_failed or not (new and session.has_written):
            return session.has_failed
        if self._database.any_table(new):
            return True
        self._savepoints[session.key] = savepoint._replace(
            session=session
        )  # so as not to ask again
        return False

    def _end(self, session: Session) -> None:
        if not session.pid:
            return self._database.roll_back_prepared(session.gid)
        held = self._held.get(session.key)
        unlock = bool(session.advisory_locks) and not (held and held[1].advisory_locks)
        if not drivers.roll_back(session.pid, self._database.name, unlock):
            self._database.terminate(session.pid)

    def _is_held(self, session: Session) -> bool:
        """Whether it is a shared fixture's. A transaction begun anew is, until it has a write."""
        if session.key in self._held:
            held = self._held[session.key][1]
            same = session.transaction == held.transaction or not session.has_written
            if (held.transaction and session.transaction and same) or _has_nothing_new(
                session, held
            ):
                return True
        for fixture, begun in self.fixtures.items():
            if begun and session.pid in drivers.pids(drivers.begun(begun)):
                self._held[session.key] = (fixture, session)
                return True
        return False

    def _still_open_after(self, sessions: list[Session], seconds: float) -> list[Session]:
        for _ in range(int(seconds / STEP)):
            if not sessions:
                break
            sleep(STEP)
            earlier = {session.key: session for session in sessions}
            sessions = [s for s in self.read() if _has_same_open(s, earlier.get(s.key))]
        return sessions


def _has_nothing_new(session: Session, earlier: Session | None) -> bool:
    """Whether it has nothing open that it did not have earlier."""
    return (
        earlier is not None
        and session.transaction in ("", earlier.transaction)
        and set(session.advisory_locks) <= set(earlier.advisory_locks)
    )


def _has_same_open(session: Session, earlier: Session | None) -> bool:
    """Whether it still has something open that it had earlier."""
    return earlier is not None and (
        session.transaction == earlier.transaction != ""
        or not set(session.advisory_locks).isdisjoint(earlier.advisory_locks)
    )
