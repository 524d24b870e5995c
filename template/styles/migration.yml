summary: >-
  The package is moving onto an optional runtime, here the database driver. Tests are sorted by
  whether they may know about it.
needs_services: [postgres]
extras: [postgres]
floors: {"src/{{ package_name }}/core": 90}
golden_on_fakes: true

roles:
  fixtures: fixtures
  package: declaration/test_*_declaration.py
  pure: declaration/test_*_declaration.py
  export: declaration/test_*_declaration.py
  service: contract/test_*_contract.py
  http_adapter: contract/test_*_contract.py
  facade: contract/test_*_contract.py
  golden: contract/test_*_contract.py
  fake: fakes
  db_adapter: adapter/test_*_adapter.py
  contract: adapter/test_*_adapter.py
  integration: adapter/test_*_adapter.py
  e2e: adapter/test_*_adapter.py

layers:
  declaration:
    path: tests/declaration
    marks: [declaration]
    forbid_imports: ["{{ package_name }}.adapters.postgres", "{% include 'template/partials/drivers.jinja' %}"]
    file_names: [test_*_declaration.py]
    guide:
      belongs: types, schemas, decorators, validation and serialisation.
      excludes: the runtime or any other driver or framework, even imported lazily or through a helper.
      thumb: it would pass if the runtime had never been written.
      example: a title of only spaces is refused.
  contract:
    path: tests/contract
    marks: [contract]
    forbid_imports: &runtime [psycopg, sqlalchemy, alembic, "{{ package_name }}.adapters.postgres"]
    file_names: [test_*_contract.py]
    guide:
      belongs: "the public facade: import locations, signatures, behaviour and error messages."
      excludes: the runtime, private names, and any driver or framework in a test of `core` alone.
      thumb: a user's code would break if it failed.
      example: without the runtime, the ImportError names the extra to install.
  adapter:
    path: tests/adapter
    marks: [adapter]
    file_names: [test_*_adapter.py]
    must_reach: ["{{ package_name }}.adapters", psycopg, sqlalchemy, alembic]
    # With no adapter, the driver is only a tool of the tests, and always installed.
    optional_imports:
# {% if 'skeleton' in outline.parts +%}
      - psycopg
# {% endif +%}
      - sqlalchemy
      - alembic
    guide:
      belongs: conformance to the protocols, and the results that the bridge gives.
      excludes: >-
        a test that reaches neither an adapter nor the runtime, itself or through a fixture or helper.
        A contract's fake half stays with its real half.
      thumb: >-
        it skips without the runtime. Call `importorskip` above the file's imports, or take the
        `runtime` fixture before any database fixture and import inside the test.
      example: the real repository and the fake list the newest entry first.
  fakes:
    path: tests/fakes
    marks: [declaration]
    forbid_imports: *runtime
    guide:
      belongs: a working in-memory version of each port, and tests of its own controls.
      excludes: the runtime, and canned answers.
      thumb: it has state and raises the real errors.
      example: a fake's own control, such as moving a clock, does what it says.

markers:
  declaration: {description: passes without the runtime, max_seconds: 1, stop_seconds: 20}
  contract: {description: pins the public facade}
  adapter: {description: may use the runtime, allow: [loopback, database, subprocess]}
  real_adapter: {description: is the real half of a port's contract}

suites:
  declaration:
    select: declaration and not (slow or smoke or live)
    roles: [package, pure, fake]
    extras: false
    matrix: true
    coverage: true
  contract:
    select: contract and not (slow or smoke or live)
    roles: [service, facade]
    extras: false
    matrix: true
    coverage: true
  adapter:
    select: adapter and not (slow or smoke or live)
    roles: [contract, integration]
    extras: both
    coverage: true
    compose: also
    heavy: true

boundaries:
  runtime:
    path: "src/{{ package_name }}"
    exclude: ["src/{{ package_name }}/adapters/postgres"]
    forbid_imports: [psycopg, sqlalchemy, alembic]
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    allow_imports: []
    unlisted_imports: error
    unit_tests: [tests/contract]

layout:
  banned_words: [legacy]
  forbidden_paths: [tests/test_*.py, tests/unit, tests/integration]

changes:
  a type, a schema or a validation: "`declaration`"
  a public name, signature or message: "`contract`"
  how the runtime is called: "`adapter`"
  moving a file away for good: "no folder: add its old path to `forbidden_paths` in the policy"
  retiring a word: "no folder: add it to `banned_words` in the policy, which covers public names and error messages"

with_browser:
  roles: {browser: adapter/test_*_adapter.py}
  layers: {browser: null}
  changes:
    a page or its script: "`adapter`, on the fixture `page`"
