"""Declares the harness wherever a repository declares pytest, and moves its pin in an update.

There is a module for each kind of file. Paths count from the working folder. `files` are those that
git does not ignore: no other is edited.
"""

from collections.abc import Iterable

from hooks import wheel

from . import move_pin, pipenv_and_hatch, pyproject, requirements_files, tox, unedited_manifests
from .lock_commands import notes as lock_notes
from .pin import Pin
from .plan import Plan

__all__ = ["Plan", "add", "lock_notes", "move", "requirement"]


def add(pin: str, files: Iterable[str]) -> Plan:
    """Plans the edits that put the harness beside pytest. `Plan.apply` makes them."""
    return _declare(Plan(Pin(pin), files))


def move(old_pin: str, pin: str, files: Iterable[str]) -> Plan:
    """Plans for the declarations of `old_pin` to become those of `pin`."""
    plan = Plan(Pin(pin), files)
    old = Pin(old_pin)
    paths = move_pin.concerned(plan, old)
    for path in paths:
        move_pin.follow(plan, old, path)
    if move_pin.kind(old) != move_pin.kind(plan.pin) and (plan.outdated or not plan.is_declared()):
        _declare(plan)
    for path in paths:
        move_pin.name_the_rest(plan, old, path)
    return plan


def requirement(pin: str) -> str:
    """What `pip install` takes at the project's root."""
    return f"./{path}" if (path := wheel.path_for(pin)) else pin


def _declare(plan: Plan) -> Plan:
    # tox comes after the lists that it may refer to.
    for kind in (pyproject, requirements_files, tox, pipenv_and_hatch, unedited_manifests):
        kind.declare(plan)
    return plan
