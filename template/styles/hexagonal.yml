summary: >-
  Tests are sorted by the architectural boundary that they exercise. There is no integration
  layer: what unit tests can't prove, the running server does. Under `unit`, no marker opens the
  way to a real service.
floors: {"src/{{ package_name }}/core": 90}
golden_on_fakes: true

roles:
  fixtures: utils
  accounts: utils
  package: unit/utils
  pure: unit/utils
  service: unit/core
  golden: unit/core
  db_adapter: unit/adapters/db
  http_adapter: unit/adapters/http
  command: unit/adapters
  e2e: e2e
  labels: e2e
  fake: fakes
  contract: utils/contracts
  integration_of_tools: utils/contracts
  wiring: utils
  manual: manual
  legacy: legacy

layers:
  unit-utils:
    path: tests/unit/utils
    marks: [unit]
    forbid_imports: ["{{ package_name }}.adapters", "{{ package_name }}.container", tests.fakes, "{% include 'template/partials/drivers.jinja' %}"]
    forbid_mocks: true
    forbid_fakes: true
    forbid_permissions: &no_service [loopback, network, subprocess, database]
    guide:
      belongs: pure functions, in table-driven and property-based tests.
      excludes: doubles of any kind, also those that a fixture brings; drivers and frameworks.
      thumb: it needs only arguments and a return value.
      example: tidying a title twice changes nothing more.
  unit-core:
    path: tests/unit/core
    marks: [unit]
    forbid_imports: &inside ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    forbid_permissions: *no_service
    guide:
      belongs: >-
        services on fake ports, a fake clock and fake ids: invariants, idempotency, domain errors
        and emitted events.
      excludes: adapters, drivers and frameworks.
      thumb: fakes for state; mocks only for interactions.
      example: adding the same entry twice emits one event.
  unit-db:
    path: tests/unit/adapters/db
    marks: [unit]
    forbid_imports: &no_database
      - "{{ package_name }}.container"
      - sqlite3
      - testcontainers
    forbid_construction: [sqlalchemy.create_engine, "sqlalchemy.create_*_engine", "sqlalchemy.**.create*_engine"]
    forbid_patching: [sqlalchemy.create_engine, sqlalchemy.Engine, sqlalchemy.engine]
    forbid_doubles_of: [engine, create_engine, connect, bind]
    forbid_whole_sql: true
    forbid_permissions: *no_service
    guide:
      belongs: >-
        the repository on a recording fake of the SQLAlchemy session: statements, call order, row
        mapping, and driver errors that become domain errors.
      excludes: a mock or fake of the engine, a running database, an emulator, or SQLite in place of Postgres.
      thumb: assert on fragments and bound values, never on a whole statement.
      example: a unique violation rolls back and raises the domain's error.
  unit-http:
    path: tests/unit/adapters/http
    marks: [unit]
    forbid_imports:
      - "{{ package_name }}.container"
      - sqlite3
      - testcontainers
      - "{{ package_name }}.adapters.postgres"
      - "{{ package_name }}.adapters.*repositor*"
      - "{{ package_name }}.adapters.**.*repositor*"
      - psycopg
      - sqlalchemy
    forbid_permissions: *no_service
    guide:
      belongs: the API in process, with its dependencies overridden.
      excludes: business rules, a listening server, and any import of a real repository.
      thumb: one test for each status code, and for paging, auth and content type.
      example: a duplicate title answers 409.
  unit:
    path: tests/unit
    marks: [unit]
    forbid_imports: *no_database
    forbid_permissions: *no_service
  e2e:
    path: tests/e2e
    marks: [e2e]
    forbid_imports: ["{{ package_name }}"]
    forbid_mocks: true
    forbid_fakes: true
    guide:
      belongs: the running application on the real, migrated database, as a black box.
      excludes: any import of the package; a fake or a mock, also one that a fixture brings.
      thumb: it needs a real transaction, a race, a foreign key, `ON CONFLICT` or JSONB.
      example: a batch that fails halfway leaves nothing behind.
  utils:
    path: tests/utils
    marks: [tooling]
    guide:
      belongs: shared fixtures, and tests of tooling, such as the contracts that prove the fakes.
      excludes: tests of the application's behaviour.
      thumb: if it broke, other tests would mislead you.
      example: the fake repository orders entries as the real one does, in `utils/contracts`.
  fakes:
    path: tests/fakes
    marks: [unit]
    guide:
      belongs: a working in-memory version of each port, and tests of its own controls.
      excludes: canned answers.
      thumb: it has state and raises the real errors.
      example: a fake's own control, such as moving a clock, does what it says.

markers:
  unit: {description: stays inside the process, max_seconds: 1, stop_seconds: 20}
  e2e: {description: drives the running application, allow: [loopback, subprocess]}
  tooling: {description: checks a fixture or a fake}
  real_adapter:
    description: is the real half of a contract
    allow: [loopback, database, subprocess]

suites:
  unit:
    select: unit and not (slow or smoke or live)
    roles: [package, pure]
    matrix: true
    coverage: true
  tooling:
    select: tooling and not (slow or smoke or live)
    roles: [contract, integration_of_tools]
    coverage: true
    heavy: true
  e2e:
    select: e2e and not (slow or smoke or live)
    roles: [e2e]
    coverage: true
    compose: also
    heavy: true

boundaries:
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: *inside
    allow_imports: []
    unlisted_imports: error
    unit_tests: [tests/unit]

layout:
  never_collect: [tests/manual, tests/legacy]
  forbidden_paths: [tests/integration]

changes:
  a pure function: "`unit/utils`"
  a business rule: "`unit/core`"
  a query: "`unit/adapters/db`, and `e2e` if it relies on a constraint"
  an HTTP route: "`unit/adapters/http`"
  a port or a fake: "`utils/contracts`"
  a request to try by hand: "`manual`, which is never collected"
  a test that is kept only for reference: "`legacy`, which is never collected"

judgement:
  - Use a fake to check state, and a mock only to check an interaction.
  - Compile statements with the Postgres dialect.
  - Each foreign key, `ON CONFLICT` and JSONB query has a test in `e2e` that fails without it.
  - Nothing under `unit` stands in for Postgres with an emulator.

with_browser:
  roles: {browser: e2e/browser}
  layers:
    browser: {path: tests/e2e/browser, forbid_mocks: true, forbid_fakes: true}
  changes:
    a page or its script: "`e2e/browser`"

kinds:
  library:
    summary: &summary Tests are sorted by the architectural boundary that they exercise.
    layers:
      <<: &without_servers
        unit-db: null
        unit-http: null
        unit-core:
          guide:
            belongs: "services on fake ports: invariants and domain errors."
            example: the counts of two inputs add up.
        utils:
          guide: {example: "the fake refuses what the real adapter does, in `utils/contracts`."}
      e2e: null
    markers: {e2e: null}
    suites: {e2e: null}
    changes: &changes {a query: null, an HTTP route: null}
    judgement: &judgement ["Use a fake to check state, and a mock only to check an interaction."]
  cli:
    summary: *summary
    layers:
      <<: *without_servers
      e2e:
        guide:
          belongs: the installed command, as a black box.
          thumb: a user could do the same by hand; keep these few.
          example: its output matches a golden file.
    markers: {e2e: {description: runs the installed command}}
    changes:
      <<: *changes
      an option or a message: "`unit/adapters`, through `main`"
      what the command prints: "`e2e`, as a golden file"
    judgement: *judgement
