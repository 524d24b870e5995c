"""What the reader makes of GitHub's workflows."""

import textwrap

import pytest

from pytest_teststrata.ci import read_pipeline
from pytest_teststrata.ci.hosts.expressions import Partial, holds, texts
from pytest_teststrata.ci.runners.model import Context
from pytest_teststrata.ci.runners.unknown import TOKEN

CI = ".github/workflows/ci.yml"


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")


def arguments(*jobs):
    """Those of each call, with `?` for what is unknown."""
    return sorted({TOKEN.sub("?", " ".join(call.words)) for job in jobs for call in job.calls})


@pytest.fixture
def pipeline(tmp_path):
    def of(workflow, files=None):
        write(tmp_path, {CI: workflow, **(files or {})})
        return read_pipeline(tmp_path)

    return of


@pytest.fixture
def job(pipeline):
    def of(body, files=None, on="push"):
        body = textwrap.indent(textwrap.dedent(body), "    ")
        found = pipeline(f"on: {on}\njobs:\n  test:\n{body}", files)
        assert found.faults == ()
        (only,) = found.jobs
        return only

    return of


SCOPE = {"matrix": {"py": "3.12", "n": 2.0, "all": [{"a": "x"}, {"a": "y"}]}, "github": Partial()}
EXPRESSIONS = {
    "matrix.PY": ["3.12"],
    "matrix['n']": ["2"],
    "matrix.absent.deeper": [""],
    "matrix.n == '2' && 'A' == 'a' && null == 0": ["true"],
    "matrix.py > 3.9": ["false"],
    "!matrix.absent && 'it''s' || 'no'": ["it's"],
    "'}}'": ["}}"],
    "0xff": ["255"],
    "github.ref == 'main' && 'a' || 'b'": ["a", "b"],
    "github.ref && 'a' || 'b'": ["a", "b"],
    "github.ref == 'main' && '' || 'b'": ["b"],
    "github.ref == 'main'": ["?"],
    "vars.TESTS || 'tests'": ["?", "tests"],
    "format('{0}-{{{1}}}', matrix.py, secrets.KEY)": ["3.12-{?}"],
    "join(matrix.all.*.a, ' or ')": ["x or y"],
    "contains(fromJSON('[\"3.1\"]'), matrix.py)": ["false"],
    "contains(matrix.py, '.1') && startsWith('PyPy', 'py') && endsWith(matrix.py, 2)": ["true"],
    "fromJSON(toJSON(matrix)).all[1].a": ["y"],
    "case(matrix.n == 1, 'a', github.ref == 'x', 'b', 'c')": ["b", "c"],
    "hashFiles('x')": ["?"],
    "fromJSON('[')": ["?"],
    "format('{3}')": ["?"],
    "matrix.py ==": ["?"],
    "contains()": ["?"],
}


@pytest.mark.parametrize("source", EXPRESSIONS)
def test_an_expression_gives_every_value_that_it_may_have(source):
    found = texts("${{ " + source + " }}", SCOPE)

    assert sorted(TOKEN.sub("?", text) for text in found) == EXPRESSIONS[source]


@pytest.mark.parametrize(
    ("condition", "verdict"),
    [
        (False, False),
        ("${{ false }}", False),
        ("github.ref == 'x' && matrix.n == 1", False),
        ("github.ref == 'x' || matrix.n == 2", True),
        ("!cancelled()", None),
        ("${{ false }} && ${{ false }}", True),  # it is text, and not empty
        pytest.param("(" * 5000, None, id="deep"),
    ],
)
def test_a_condition_is_true_false_or_undecided(condition, verdict):
    assert holds(condition, SCOPE) is verdict


MATRICES = {
    "{a: [1, 2], b: [x, y], exclude: [{a: 1, b: y}]}": ["1:x", "2:x", "2:y"],
    "{a: [3.10, '3.10', no, on]}": ["3.10:", "3.1:", "no:", "on:"],
    "{a: [1, 2], include: [{b: x}, {a: 2, b: y}, {a: 3}, {a: 3, b: z}]}": "1:x 2:y 3: 3:z".split(),
    "{a: [1], exclude: [{a: 1}], include: [{a: 1, b: x}]}": ["1:x"],
    "{include: [{a: 1}, {b: x}]}": ["1:", ":x"],
    "{c: [{d: 1, e: 2}, {d: 3}], include: [{c: {d: 1}, a: 5}], exclude: [{c: {d: 3}}]}": ["5:"],
    "{a: '${{ fromJSON(''[1, 2]'') }}'}": ["1:", "2:"],
    "{a: [1, 2], exclude: [{a: '${{ vars.SKIP }}'}]}": ["1:", "2:"],
    "{a: [1], b: '${{ fromJSON(needs.plan.outputs.b) }}'}": ["1:?"],
    "{a: [1], include: '${{ fromJSON(needs.plan.outputs.more) }}'}": ["1:?", "?:?"],
    "${{ fromJSON(needs.plan.outputs.matrix) }}": ["?:?"],
}


@pytest.mark.parametrize("matrix", MATRICES)
def test_each_row_of_a_matrix_is_read(job, matrix):
    found = job(f"""
        strategy:
          matrix: {matrix}
        steps:
          - run: pytest ${{{{ matrix.a }}}}:${{{{ matrix.b }}}}
        """)

    assert (arguments(found), found.unread) == (MATRICES[matrix], ())


def test_a_large_matrix_reads_each_script_once_or_twice(job, monkeypatch):
    scripts, follow = [], Context.script
    monkeypatch.setattr(Context, "script", lambda *a, **k: scripts.append(a[1]) or follow(*a, **k))

    found = job(f"""
        strategy: {{matrix: {{a: {list(range(16))}, b: {list(range(16))}}}}}
        steps:
          - run: ruff check
            env: {{ROW: "${{{{ matrix.a }}}}-${{{{ matrix.b }}}}"}}
          - run: pytest
        """)

    assert len(found.calls) == scripts.count("pytest") == 1
    assert scripts.count("ruff check") <= 3


STEPS = {
    "the system decides": (
        """
        strategy: {matrix: {os: [ubuntu-latest, macos-14]}}
        runs-on: ${{ matrix.os }}
        steps:
          - run: pytest ${{ runner.os }}
          - {run: pytest never, if: runner.os == 'Windows'}
          - {run: pytest maybe, if: github.ref == 'refs/heads/main'}
        """,
        ["Linux", "macOS", "maybe"],
    ),
    "the nearest env wins": (
        """
        env: {A: job, B: job}
        steps:
          - run: pytest $A $B ${{ env.B }} $CI ${{ secrets.KEY }}
            env: {B: "${{ env.A }}-step"}
        """,
        ["job job-step job-step true ?"],
    ),
    "a written variable": (
        """
        env: {A: old}
        steps:
          - run: echo "A=new" >> "$GITHUB_ENV"
          - run: pytest $A
        """,
        ["new"],
    ),
    "one that may be written": (
        """
        env: {A: old, B: old}
        steps:
          - {run: echo A=new >> $GITHUB_ENV, if: vars.X}
          - run: pytest a-$A
          - run: if [ -n "$X" ]; then echo B=new >> $GITHUB_ENV; fi
          - run: pytest b-$B
        """,
        ["a-new", "a-old", "b-new", "b-old"],
    ),
    "one that each branch writes": (
        """
        steps:
          - run: if [ -n "$X" ]; then echo A=1 >> $GITHUB_ENV; else echo A=2 >> $GITHUB_ENV; fi
          - run: pytest $A
        """,
        ["1", "2"],
    ),
    "one that only some branches write": (
        """
        steps:
          - run: |
              if [ -n "$X" ]; then echo A=1 >> $GITHUB_ENV
              elif [ -n "$Y" ]; then echo A=2 >> $GITHUB_ENV
              else echo A=3; fi
          - run: pytest a$A
          - run: |
              if [ -n "$X" ]; then exit 0; fi
              echo B=1 >> $GITHUB_ENV
          - run: pytest b$B
        """,
        ["a", "a1", "a2", "b", "b1"],
    ),
    "one that every way writes, if the step is to pass": (
        """
        steps:
          - run: pip install . && echo A=1 >> $GITHUB_ENV
          - run: if [ "$GITHUB_EVENT_NAME" = push ]; then echo B=2 >> $GITHUB_ENV; fi
          - run: |
              if [ -n "$X" ]; then C=3; else C=4; fi
              echo "C=$C" >> $GITHUB_ENV
          - run: pytest $A$B$C
        """,
        ["123", "124"],
    ),
    "one from a step that may fail": (
        """
        steps:
          - {run: test -f x && echo A=1 >> $GITHUB_ENV, continue-on-error: true}
          - run: pytest a$A
        """,
        ["a", "a1"],
    ),
    "an output that a program may replace": (
        """
        steps:
          - {id: plan, run: echo go=no >> $GITHUB_OUTPUT; jq -r .go plan.json >> $GITHUB_OUTPUT}
          - {if: steps.plan.outputs.go == 'yes', run: pytest a}
        """,
        ["a"],
    ),
    "steps side by side": ("steps: [parallel: [run: pytest a, run: pytest b]]", ["a", "b"]),
    "one that a program may overwrite": (
        """
        env: {A: old}
        steps:
          - shell: python
            run: print("A=new", file=open(os.environ["GITHUB_ENV"], "a"))
          - run: pytest $A
        """,
        ["?"],
    ),
    "outputs": (
        """
        steps:
          - {id: plan, run: echo "where=tests/unit" >> $GITHUB_OUTPUT}
          - run: pytest ${{ steps.plan.outputs.where }} ${{ steps.plan.outputs.other }}
        """,
        ["tests/unit ?"],
    ),
    "powershell": (
        """
        runs-on: windows-latest
        steps:
          - run: |
              $env:WHERE = "unit"
              pytest tests\\$env:WHERE `
                -x
        """,
        ["tests/unit -x"],
    ),
    "the Python that was set up": (
        """
        steps:
          - {id: py, uses: actions/setup-python@v5}
          - run: ${{ steps.py.outputs.python-path }} -m pytest a
        """,
        ["a"],
    ),
    "another project, cloned into the workspace": (
        """
        steps:
          - run: git clone --depth=1 https://example.com/other/project.git .
          - {uses: actions/checkout@v4, with: {path: ours}}
          - run: |
              pip install ./ours
              pytest theirs
          - run: cd ours && pytest a
        """,
        ["a"],
    ),
    "a custom shell": ("steps: [{run: pytest a, shell: 'bash -el {0}'}]", ["a"]),
    "an action's command": (
        "steps: [{uses: nick-fields/retry@v3, with: {command: pytest a, max_attempts: 2}}]",
        ["a"],
    ),
}


@pytest.mark.parametrize("case", STEPS)
def test_steps_are_followed(job, case):
    body, expected = STEPS[case]
    found = job(body)

    assert (arguments(found), found.unread) == (expected, ())


@pytest.mark.parametrize(
    ("script", "known"),
    [("cat .env >> $GITHUB_ENV", True), ("grep PYTEST_ADDOPTS .env >> $GITHUB_ENV", False)],
)
def test_unread_text_sets_pytests_options_only_if_it_names_them(job, script, known):
    (call,) = job(f"steps: [run: {script}, run: pytest]").calls

    assert ("PYTEST_ADDOPTS" not in dict(call.env)) is known


@pytest.mark.parametrize(
    "step",
    [
        "run: cat ci.env >> $GITHUB_ENV",
        "run: python ci/plan.py",
        "{uses: actions/github-script@v7, with: {script: \"core.exportVariable('A', 'new')\"}}",
    ],
)
def test_a_variable_that_a_file_or_program_sets_again_is_unknown(job, step):
    files = {"ci.env": "A=new", "ci/plan.py": "print('A=new', file=open(env['GITHUB_ENV'], 'a'))"}

    found = job(f"env: {{A: old, B: kept}}\nsteps: [{step}, run: pytest $A $B]", files)

    assert arguments(found) == ["? kept"]


@pytest.mark.parametrize(("plan", "expected"), [('["a","b"]', ["a", "b"]), ("'$(ls)'", ["?"])])
def test_a_matrix_may_come_from_another_job(pipeline, plan, expected):
    found = pipeline(f"""
        jobs:
          plan:
            outputs: {{all: "${{{{ steps.list.outputs.all }}}}"}}
            steps:
              - id: list
                run: echo 'all={plan}' >> $GITHUB_OUTPUT
          test:
            needs: plan
            strategy: {{matrix: {{a: "${{{{ fromJSON(needs.plan.outputs.all) }}}}"}}}}
            steps: [run: "pytest ${{{{ matrix.a }}}}"]
        """)

    assert arguments(*found.jobs) == expected


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("uses: us/shop/.github/workflows/called.yml@main", ["c"]),
        ("uses: us/other/.github/workflows/called.yml@main", []),
        ("steps: [uses: us/shop/ci/step@main]", ["step"]),
    ],
)
def test_what_is_named_by_our_own_address_is_read_here(job, body, expected):
    files = {
        ".git/config": "url = git@example.com:us/shop.git",
        ".github/workflows/called.yml": "on: workflow_call\njobs: {a: {steps: [run: pytest c]}}",
        "ci/step/action.yml": "runs: {using: composite, steps: [run: pytest step]}",
    }

    assert arguments(job(body, files)) == expected


def test_inputs_are_empty_unless_someone_starts_the_workflow(job):
    inputs = "{suite: {type: choice, options: [a, b]}, text: {default: x}}"
    found = job(
        """
        steps:
          - run: pytest suite=${{ inputs.suite }}
          - run: pytest text=${{ github.event.inputs.text }}
        """,
        on=f"{{push: , workflow_dispatch: {{inputs: {inputs}}}}}",
    )

    assert arguments(found) == ["suite=", "suite=a", "suite=b", "text=", "text=?", "text=x"]


def test_a_command_starts_in_its_working_directory(pipeline):
    found = pipeline("""
        defaults: {run: {working-directory: a}}
        jobs:
          one: {steps: [run: pytest, {run: pytest, working-directory: "${{ github.workspace }}/b"}]}
          two: {defaults: {run: {working-directory: ./c/}}, steps: [run: pytest]}
        """)

    assert [[call.folder for call in job.calls] for job in found.jobs] == [["a", "b"], ["c"]]


def test_only_our_own_checkout_holds_our_tests(job):
    found = job("""
        steps:
          - {uses: actions/checkout@v4, with: {path: ours}}
          - {uses: actions/checkout@v4, with: {path: theirs, repository: other/project}}
          - {run: pytest a, working-directory: ours/api}
          - run: cd ours && pytest ours/b
          - run: pytest ours/c
          - run: cd $GITHUB_WORKSPACE/ours/api && pytest d
          - {run: pytest e && make test, working-directory: theirs}
          - run: cd theirs && make -j $(nproc) test
        """)

    places = [(call.folder, *call.words) for call in found.calls]
    assert places == [("api", "a"), (".", "ours/b"), (".", "./c"), ("api", "d")]
    assert found.unread == ()


def test_composite_actions_get_inputs_and_give_outputs(job):
    outer = """
        inputs: {Where: {default: unit}, flag: {default: -x}}
        outputs: {next: {value: "${{ inputs.where }}-again"}}
        runs:
          using: composite
          steps: [{uses: ./inner, with: {words: "${{ inputs.where }} ${{ inputs.flag }}"}}]
        """
    inner = """
        runs:
          using: composite
          steps:
            - run: sh ${{ github.action_path }}/run.sh ${{ inputs.words }}
              shell: bash
        """
    found = job(
        """
        defaults: {run: {working-directory: not-for-actions}}
        steps:
          - {id: first, uses: ./outer, with: {where: slow}}
          - run: pytest ${{ steps.first.outputs.next }}
        """,
        {"outer/action.yml": outer, "inner/action.yaml": inner, "inner/run.sh": 'pytest "$@"'},
    )

    assert arguments(found) == ["slow -x", "slow-again"]
    assert (found.calls[0].folder, found.calls[0].via[:2]) == (".", ("./outer", "./inner"))


def test_a_reusable_workflows_jobs_are_the_callers(pipeline):
    called = """
        on: {workflow_call: {inputs: {where: {type: string, default: unit}, live: {type: boolean}}}}
        jobs:
          plain: {steps: [run: "pytest ${{ inputs.where }}"]}
          live: {if: inputs.live, environment: keys, steps: [run: pytest live]}
        """
    found = pipeline(
        """
        on: push
        jobs:
          a: {uses: ./.github/workflows/called.yml}
          b: {uses: ./.github/workflows/called.yml, with: {where: slow, live: true}}
        """,
        {".github/workflows/called.yml": called},
    )

    assert [(job.id, job.line, job.approved, arguments(job)) for job in found.jobs] == [
        ("ci.yml:a", 3, False, ["unit"]),
        ("ci.yml:b", 4, False, ["slow"]),
        ("ci.yml:b", 4, True, ["live"]),
    ]


FILES = {
    "circle/action.yml": "runs: {using: composite, steps: [uses: ./circle, uses: ./circle]}",
    "image/action.yml": "runs: {using: docker, image: Dockerfile}",
    "image/entrypoint.sh": "pytest",
    "tested/Dockerfile": "FROM python\nRUN pytest",
    "tested/pyproject.toml": "tool.cibuildwheel.test-command = 'pytest'",
    "compose.yml": "services: {tests: {command: pytest}}",
    "greet/action.yml": "runs: {using: node20, main: index.js}",
    "greet/index.js": "console.log('hello')",
}
MAY_RUN_TESTS = [
    "uses: org/shared/.github/workflows/python.yml@v1",
    "uses: org/shared/.github/workflows/test-and-release.yml@v1",
    "uses: org/shared/.github/workflows/publish.yml@v1\nwith: {test_command: pytest}",
    "uses: ./.github/workflows/absent.yml",
    "uses: ./.github/workflows/ci.yml",
    "steps: [uses: fedora-python/tox-github-action@main]",
    "steps: [uses: pavelzw/pytest-action@v2]",
    "steps: [{uses: pypa/cibuildwheel@v3, env: {CIBW_TEST_COMMAND: pytest}}]",
    "steps: [{uses: 'docker://python:3', with: {args: pytest}}]",
    "steps: [{uses: org/in-container@v1, with: {command: pytest, image: x, args: y}}]",
    "steps: [{uses: addnab/docker-run-action@v3, with: {run: sh image/entrypoint.sh}}]",
    "steps: [uses: org/actions/python-ci@v1]",
    "steps: [uses: org/shared/.github/actions/run-checks@v1]",
    "steps: [{uses: org/measure@v1, with: {coverageCommand: sh image/entrypoint.sh}}]",
    "steps: [{uses: org/retry@v1, with: {action: pavelzw/pytest-action@v2}}]",
    "steps: [{uses: docker/build-push-action@v6, with: {context: tested}}]",
    "steps: [{uses: docker/bake-action@v5, with: {targets: test}}]",
    "steps: [{uses: hoverkraft-tech/compose-action@v2}]",
    "steps: [{uses: pypa/cibuildwheel@v3, with: {package-dir: tested}}]",
    "steps: [{uses: dagger/dagger-for-github@v7, with: {args: test}}]",
    "steps: [uses: ./circle]",
    "steps: [uses: ./image]",
    "steps: [uses: ./absent]",
    "steps: [{run: 'system(\"pytest\")', shell: 'perl {0}'}]",
]
RUNS_NONE = [
    "uses: slsa-framework/slsa-github-generator/.github/workflows/generator_generic_slsa3.yml@v2",
    "uses: org/shared/.github/workflows/docs.yml@v1",
    "steps: [uses: wntrblm/nox@2025.05.01]",
    "steps: [uses: pypa/cibuildwheel@v3]",
    "steps: [uses: dorny/test-reporter@v1, uses: MishaKav/pytest-coverage-comment@main]",
    "steps: [{uses: actions/cache@v4, with: {path: .tox, key: pytest}}]",
    "steps: [{uses: actions/github-script@v7, with: {script: 'core.info(`pytest`)'}}]",
    "steps: [uses: docker/build-push-action@v6, uses: treosh/lighthouse-ci-action@v12]",
    "steps: [{uses: org/box@v1, with: {pre-command: pip install pytest}}]",
    "steps: [uses: ./greet]",
    "steps: [{run: print(1), shell: python}]",
]


@pytest.mark.parametrize("body", MAY_RUN_TESTS)
def test_what_may_run_tests_is_never_passed_over(job, body):
    found = job(body, FILES)

    assert len(found.unread) + len(found.calls) == 1


@pytest.mark.parametrize("body", RUNS_NONE)
def test_what_plainly_runs_none_is_fully_read(job, body):
    found = job(body, FILES)

    assert (found.calls, found.unread) == ((), ())


def test_every_job_is_listed_with_what_starts_it(pipeline):
    found = pipeline("""
        env: {nightly: a name that comes earlier}
        on: [pull_request, schedule]
        jobs:
          plain:
            steps: &steps !custom [run: pytest]
          nightly: {if: github.event_name == 'schedule', environment: keys}
          after: {needs: nightly}
          gate: {needs: [plain, nightly], if: always()}
          "off": {steps: *steps, if: false}
        """)

    assert [(j.name, j.line, len(j.calls), j.approved, j.occasional) for j in found.jobs] == [
        ("plain", 4, 1, False, False),
        ("nightly", 6, 0, True, True),
        ("after", 7, 0, False, True),
        ("gate", 8, 0, False, False),
        ("off", 9, 0, False, True),
    ]
    assert (found.jobs[3].needs, found.jobs[3].condition) == (("plain", "nightly"), "always()")


BOMB = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
FAULTS = {
    "cut off": ("on: push\njobs: [\n", 3, "not valid YAML: "),
    "an alias of itself": ("jobs: &a\n  b: *a", 2, "not valid YAML: found undefined alias"),
    "a control character": ("jobs: \x07", 1, "not valid YAML: "),
    "deep": ("[" * 100 + "]" * 100, 1, "not valid YAML: nested"),
    "a bomb": (BOMB, 8, "its aliases expand"),
    "a list": ("- a", 1, "not a workflow"),
    "a job that is text": ("jobs:\n  a: {}\n  b: text", 3, "not a workflow: the job b"),
    "steps that are text": ("jobs:\n  a:\n    steps: pytest", 3, "not a workflow: the steps"),
}


@pytest.mark.parametrize("case", FAULTS)
def test_a_file_that_is_no_workflow_is_a_fault_with_its_line(pipeline, case):
    text, line, cause = FAULTS[case]
    (fault,) = pipeline(text).faults

    assert (fault.path, fault.line, fault.cause[: len(cause)]) == (CI, line, cause)


def test_actions_that_multiply_are_given_up(job, monkeypatch):
    monkeypatch.setattr("pytest_teststrata.ci.hosts.reading.MAX_STEPS", 1000)
    action = "runs: {{using: composite, steps: [{}]}}"
    files = {f"a{n}/action.yml": action.format(f"uses: ./a{n + 1}, " * 9) for n in range(9)}

    (reason,) = job("steps: [uses: ./a0]", files).unread

    assert "more steps" in reason


def test_a_project_in_a_folder_has_the_repositorys_ci_and_its_own(tmp_path):
    workflow = "jobs: {test: {steps: [run: pytest]}}"
    write(tmp_path, {CI: workflow, f"repo/{CI}": workflow, f"repo/api/{CI}": workflow})
    write(tmp_path, {"repo/.circleci/config.yml": "", "repo/api/Jenkinsfile": ""})
    alone = read_pipeline(tmp_path / "repo/api")
    write(tmp_path, {"repo/.git": "gitdir: elsewhere"})

    found = read_pipeline(tmp_path / "repo/api")

    assert (alone.root, alone.files) == (tmp_path / "repo/api", (CI,))
    assert found.root == tmp_path / "repo"
    assert [(job.id, job.path, job.calls[0].folder) for job in found.jobs] == [
        ("ci.yml:test", CI, "."),
        ("api/ci.yml:test", f"api/{CI}", "api"),
    ]
    assert found.foreign == (".circleci/config.yml", "api/Jenkinsfile")


@pytest.mark.parametrize(
    ("name", "text", "may_test"),
    [
        (".travis.yml", "script: sphinx-build docs out  \n# no tests", False),
        (".travis.yml", "script: [sphinx-build docs out, make all]", True),
        (".travis.yml", "script: [ruff format, bin/all.sh]", True),
        (".circleci/config.yml", "orbs: {shared: org/release@1}", True),
        ("Jenkinsfile", "buildAndRelease(docs: true)", True),
        (".gitlab/.gitlab-ci.yml", "a: {script: pytest}", True),
    ],
)
def test_another_systems_file_counts_unless_it_plainly_runs_none(tmp_path, name, text, may_test):
    write(tmp_path, {name: text})

    assert read_pipeline(tmp_path).foreign == (name,) * may_test


def test_the_generated_workflows_are_fully_read(generated, tmp_path):
    found = read_pipeline(generated(tmp_path))

    assert (found.faults, [job.unread for job in found.jobs if job.unread]) == ((), [])
    assert any("--suite" in words for words in arguments(*found.jobs))
