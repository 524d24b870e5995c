"""Follows asyncio's tasks, whose stacks tell neither whose they are nor which line started them.

On a loop that tests share, a task of one test runs during the next. So each gets a context
variable, which asyncio hands on to the tasks and callbacks that it starts.
"""

from __future__ import annotations

import functools
import inspect
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from contextvars import Context, ContextVar
from types import FrameType
from typing import Any, NamedTuple

from .blame import HARNESS, POOLS

Lines = tuple[tuple[str, int], ...]
MOST_LINES = 8
STANDARD = os.path.join(os.path.dirname(threading.__file__), "")
# asyncio closes abandoned generators whenever it comes upon them, whoever has left them.
TIDYING = frozenset({"async_generator_athrow", "shutdown_asyncgens"})


class Job:
    """What one run of the loop has started, for a test or a fixture. It is owned as a thread is."""

    item: Any = None
    fixture: Any = None  # the shared one that was being set up

    def serves(self, item: Any) -> bool:
        """Whether it belongs to a shared fixture that this test uses."""
        return self.fixture is not None and self.fixture.argname in getattr(
            item, "fixturenames", ()
        )

    def is_foreign_to(self, item: Any) -> bool:
        return self.item is not None and self.item is not item and not self.serves(item)


Worker = Job | threading.Thread


class Start(NamedTuple):
    job: Job | None
    lines: Lines = ()  # that led to it, innermost first
    tidying: bool = False


class Steps:
    """How long the loop has worked for jobs other than the latest."""

    def __init__(self) -> None:
        self.now = time.perf_counter  # kept where freezegun does not replace it
        self.latest: Job | None = None
        self.seconds: dict[Job, float] = {}
        self.running: tuple[Job, float] | None = None  # and since when


steps = Steps()
_start: ContextVar[Start | None] = ContextVar("teststrata", default=None)
present = _start.get


def current_worker() -> Worker:
    """Who is running this code."""
    start = _start.get()
    return start.job if start and start.job else threading.current_thread()


def lines_before() -> Lines:
    """The lines that led here and are not on the stack. They need not be the project's."""
    start = _start.get()
    return _lines_of(_frames(None)) + (start.lines if start else ())


def patch(asyncio: Any, job_starts: Callable[[Job], None]) -> None:
    loop, handle = asyncio.BaseEventLoop, asyncio.Handle
    loop.create_task = _creating(loop.create_task, asyncio._get_running_loop, job_starts)
    loop.run_in_executor = _handing_over(loop.run_in_executor)
    handle._run = _timed(handle._run)


def _creating(
    original: Callable[..., Any], running_loop: Callable[[], Any], job_starts: Callable[[Job], None]
) -> Callable[..., Any]:
    @functools.wraps(original)
    def create_task(loop: Any, coro: Any, *args: Any, **kwargs: Any) -> Any:
        from_outside = running_loop() is None
        start = _next(sys._getframe(1), job_starts if from_outside else None)
        if (coro if inspect.iscoroutine(coro) else type(coro)).__name__ in TIDYING:
            start = start._replace(tidying=True)
        context = kwargs.get("context")
        if context is None:
            return _as(start, original, loop, coro, *args, **kwargs)
        with suppress(RuntimeError):  # the context is in use, and so has a value already
            context.run(_start.set, start)
        task = original(loop, coro, *args, **kwargs)
        if from_outside:  # pytest-asyncio copies a fixture's variables to the tests
            task.add_done_callback(lambda _: _start.set(None), context=context)
        return task

    return create_task


def _next(caller: FrameType, job_starts: Callable[[Job], None] | None) -> Start:
    frames, before = list(_frames(caller)), _start.get() or Start(None)
    job = before.job
    # anyio runs every test in one task of its own, and a thread's loop is that thread's.
    if job_starts and threading.current_thread() is threading.main_thread():
        pooled = any(frame.f_globals.get("__name__") in POOLS for frame in frames)
        job = steps.latest = None if pooled else Job()
        if job:
            job_starts(job)
    return Start(job, (_lines_of(frames) + before.lines)[:MOST_LINES], before.tidying)


def _as(start: Start, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    __tracebackhide__ = True
    token = _start.set(start)
    try:
        return function(*args, **kwargs)
    finally:
        _start.reset(token)


def _handing_over(original: Callable[..., Any]) -> Callable[..., Any]:
    pool = sys.modules["concurrent.futures"].ThreadPoolExecutor

    @functools.wraps(original)
    def run_in_executor(loop: Any, executor: Any, func: Any, *args: Any) -> Any:
        in_a_thread = executor is None or type(executor) is pool  # else it may be pickled
        if in_a_thread and callable(func) and not inspect.iscoroutinefunction(func):
            start = _next(sys._getframe(1), None)
            inner = func.func if type(func) is functools.partial else func
            if type(context := getattr(inner, "__self__", None)) is Context:  # as from to_thread
                with suppress(RuntimeError):
                    context.run(_start.set, start)
            func = functools.partial(_as, start, func)
        return original(loop, executor, func, *args)

    return run_in_executor


def _timed(original: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(original)
    def _run(handle: Any) -> None:
        start = handle._context.get(_start) if handle._context else None
        if start is None or (job := start.job) is None or job is steps.latest:
            return original(handle)
        _, since = steps.running = job, steps.now()
        try:
            return original(handle)
        finally:
            steps.running = None
            steps.seconds[job] = steps.seconds.get(job, 0.0) + steps.now() - since

    return _run


def _frames(frame: FrameType | None) -> Iterator[FrameType]:
    """Outwards to the loop or to pytest. SQLAlchemy runs drivers on a stack of their own."""
    greenlet = sys.modules.get("greenlet")
    stack = greenlet.getcurrent() if hasattr(greenlet, "getcurrent") and greenlet else None
    while True:
        while frame:
            if frame.f_globals.get("__name__") in ("asyncio.events", "_pytest.runner"):
                return
            yield frame
            frame = frame.f_back
        if (stack := getattr(stack, "parent", None)) is None:
            return
        frame = stack.gr_frame


def _lines_of(frames: Iterable[FrameType]) -> Lines:
    ours = (frame for frame in frames if _may_be_ours(frame.f_code.co_filename))
    return tuple((frame.f_code.co_filename, frame.f_lineno) for frame in ours)


@functools.cache
def _may_be_ours(file: str) -> bool:
    return not file.startswith((HARNESS, STANDARD)) and "site-packages" not in file
