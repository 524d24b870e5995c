"""Checks, without pytest, that the policy, folders, workflows, compose file and fakes agree.

This is the second half of the validation after a copy or an update; `validate.py` calls it.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pytest_teststrata.analysis.fake_owners import Fakes
from pytest_teststrata.analysis.project import Project
from pytest_teststrata.analysis.source import Source
from pytest_teststrata.ci import ProjectCI, read_pipeline
from pytest_teststrata.policy.files import InputError, within
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.report.findings import Finding
from pytest_teststrata.rules import ports
from pytest_teststrata.rules.ci_jobs import unknown_suites, unrun_suites
from pytest_teststrata.rules.compose_file import missing_services
from pytest_teststrata.rules.job_not_gated import ungated_jobs

from .answers import Answers
from .messages import Fault

PYTESTS_OWN = {"filterwarnings", "parametrize", "skip", "skipif", "usefixtures", "xfail"}
BUILT_IN = PYTESTS_OWN | {"waive", "golden_files"}


def check(answers: Answers, fresh: bool) -> Iterator[tuple[str, list[Fault]]]:
    """Yields a sentence on each thing that was checked, with the faults that were found."""
    path = answers.policy
    subject = "the policy's layer folders exist, and its markers are declared"
    try:
        policy = Policy(Path(path).absolute())
        if misspelling := policy.misspelt(whole=True):
            raise misspelling
    except InputError as error:
        yield subject, [Fault(path, error.line, error.cause)]
        return
    yield subject, []
    if policy.tables.ci or (policy.tables.suites and answers.values.get("ci_host") != "none"):
        yield (
            "every suite that may not be empty has a job, and the gate waits for all",
            list(_workflow_faults(policy)),
        )
    if answers.adopted:
        return
    project = Project(policy)
    yield "a suite selects every layer", list(_unselected_layers(policy))
    if fresh:  # later, --check-policy judges this from what pytest really collects
        yield "every test lies in a layer, and uses declared markers", list(_test_faults(project))
    if policy.tables.services.named:
        faults = list(_faults(policy, missing_services(policy)))
        yield "the compose file has the policy's services", faults
    if policy.tables.ports:
        used = ", which a test uses" if fresh else ""
        yield f"every port has a fake{used}", list(_fake_faults(project, fresh))


def _faults(policy: Policy, findings: Iterable[Finding]) -> Iterator[Fault]:
    for finding in findings:
        if policy.level(finding.rule) == "error":
            yield Fault(finding.path, finding.line, finding.message)


def _workflow_faults(policy: Policy) -> Iterator[Fault]:
    ci = ProjectCI(policy, read_pipeline(policy.root))  # an unreadable file has been reported
    return _faults(policy, [*unknown_suites(ci), *unrun_suites(ci), *ungated_jobs(ci)])


def _unselected_layers(policy: Policy) -> Iterator[Fault]:
    for name, layer in policy.tables.layers.items():
        marks = policy.implied(layer.marks)
        if not any(_selects(suite.select, marks) for suite in policy.tables.suites.values()):
            yield Fault(*policy.place("layers", name), f"no suite selects the layer {name}")


def _selects(expression: str, marks: frozenset[str]) -> bool:
    """Whether a marker expression selects these marks. Python's parser stands in for pytest's."""

    def value(node: ast.expr) -> bool:
        if isinstance(node, ast.BoolOp):
            return (all if isinstance(node.op, ast.And) else any)(map(value, node.values))
        if isinstance(node, ast.UnaryOp):
            return not value(node.operand)
        return getattr(getattr(node, "func", node), "id", None) in marks

    try:
        return not expression.strip() or value(ast.parse(expression.strip(), mode="eval").body)
    except SyntaxError:
        return False


def _test_code(project: Project) -> Iterator[tuple[str, str]]:
    for path in project.files:
        if path.endswith(".py") and project.is_test_side(path) and not project.is_set_aside(path):
            yield path, Path(path).read_text(encoding="utf-8", errors="replace")


def _test_faults(project: Project) -> Iterator[Fault]:
    for path, text in _test_code(project):
        if Path(path).name.startswith("test_") and not project.policy.layer_of(path):
            yield Fault(path, 1, "this test file lies in no layer")
        for use in re.finditer(r"pytest\.mark\.(\w+)", text):
            if use[1] not in project.tables.markers and use[1] not in BUILT_IN:
                line = text.count("\n", 0, use.start()) + 1
                yield Fault(path, line, f"the policy does not declare the marker {use[1]}")


def _fake_faults(project: Project, fresh: bool) -> Iterator[Fault]:
    table = project.tables.ports
    if not table:
        return
    for path in project.files:
        if path.endswith(".py") and within(path, [*table.paths, table.fakes]):
            try:
                source = Source(Path(), path, project.module_of(path))
            except InputError:
                continue  # reported as such
            project.outlines[path] = source.outline
    fakes = Fakes(project)
    yield from _faults(project.policy, ports.ports_without_fakes(fakes))
    used = "\n".join(text for path, text in _test_code(project) if not path.startswith(table.fakes))
    for port in fakes.ports if fresh else ():
        for path, fake in fakes.of(port):
            if not re.search(rf"\b{fake.name}\(", used):
                yield Fault(path, fake.line, f"no test or fixture uses {fake.name}")
