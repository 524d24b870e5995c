summary: "Each folder is a layer, which gives its tests a marker that CI selects by."
floors: {"src/{{ package_name }}/core": 90}

roles:
  fixtures: fixtures
  package: unit
  pure: unit
  service: unit
  http_adapter: unit
  command: unit
  fake: fakes
  contract: contract
  integration: integration
  e2e: e2e
  golden: scenarios

layers:
  unit:
    path: tests/unit
    marks: [unit]
    forbid_imports:
      ["{{ package_name }}.container", "{{ package_name }}.adapters.postgres", psycopg, sqlalchemy, valkey]
    guide:
      belongs: pure logic, services on fakes, and HTTP in process.
      excludes: >-
        anything outside the process, such as a socket, a database or a command; and, in a test of
        `core` alone, the drivers and frameworks that `core` may not import.
      thumb: it passes on a plane, within a second.
      example: a second entry with the same title is refused.
  contract:
    path: tests/contract
    marks: [contract]
    guide:
      belongs: one test class for each port, run on its fake and on its real adapter.
      excludes: business rules.
      thumb: if unit tests rely on the fake doing it, prove here that the real one does it too.
      example: both repositories list the newest entry first.
  integration:
    path: tests/integration
    marks: [integration]
    guide:
      belongs: the wired container on real services.
      excludes: fakes, and cases that a unit test can cover.
      thumb: it would catch a wiring or migration mistake.
      example: an entry outlives the container that stored it.
  e2e:
    path: tests/e2e
    marks: [e2e]
    forbid_imports: ["{{ package_name }}"]
    guide:
      belongs: the running application, as a black box.
      excludes: any import of the package.
      thumb: a user could do the same by hand; keep these few.
      example: an entry is created, read, changed and deleted.
  scenarios:
    path: tests/scenarios
    marks: [scenario]
    guide:
      belongs: golden files, which record a result, such as a document or a ranking.
      excludes: scores, and edits by hand.
      thumb: a change in the result needs a reviewer's eye, and is not always a bug.
      example: a search for a word finds these results, in this order.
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
  contract: {description: holds a fake and its real adapter to the same behaviour}
  real_adapter:
    description: is the real half of a contract
    allow: [loopback, database, subprocess]
  integration:
    description: runs the container on real services
    allow: [loopback, database, subprocess]
  e2e: {description: drives the running application, allow: [loopback, subprocess]}
  scenario:
    description: compares results with a golden file
    allow: [loopback, database, subprocess]

suites:
  unit:
    select: unit and not (slow or smoke or live)
    roles: [package, pure]
    matrix: true
    coverage: true
  contract:
    select: contract and not (slow or smoke or live)
    roles: [contract]
    matrix: true
    coverage: true
    compose: also
    heavy: true
  integration:
    select: integration and not (slow or smoke or live)
    roles: [integration]
    coverage: true
    compose: also
    heavy: true
  e2e:
    select: e2e and not (slow or smoke or live)
    roles: [e2e]
    coverage: true
    heavy: true
  scenarios:
    select: scenario and not (slow or smoke or live)
    roles: [golden]
    coverage: true

boundaries:
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    allow_imports: []
    unlisted_imports: error
    unit_tests: [tests/unit]

changes:
  a rule or a calculation: "`unit`"
  an HTTP route: "`unit`, and `e2e` if it is a new journey"
  a port, a fake or an adapter: "`contract`"
  wiring, settings or a migration: "`integration`"
  what a search or a report returns: "`scenarios`"
  a bug fix: the lowest layer that shows the bug

kinds:
  library:
    layers:
      unit: &unit
        forbid_imports: null
        guide:
          belongs: logic, on fakes.
          excludes: >-
            anything outside the process, such as a socket or a command; and, in a test of `core`
            alone, the drivers and frameworks that `core` may not import.
          example: a word in capitals counts as the same word.
      contract: &contract
        guide: {example: the fake and the real adapter refuse the same names.}
      integration: &integration
        guide:
          belongs: several real parts together, as a caller would combine them.
          thumb: it would catch two parts that do not fit.
          example: what one adapter wrote, another reads.
      e2e: null
      scenarios:
        guide: {example: a report has these lines.}
    markers:
      integration: &together {description: runs real parts together}
      e2e: null
    suites: {e2e: null}
    changes:
      <<: &changes
        an HTTP route: null
        wiring, settings or a migration: null
        what a search or a report returns: null
        how real parts work together: "`integration`"
      a long result: "`scenarios`, as a golden file"
  cli:
    layers:
      unit: *unit
      contract: *contract
      integration: *integration
      e2e:
        guide:
          belongs: the installed command, as a black box.
          example: its output matches a golden file.
      scenarios: null
    markers:
      integration: *together
      e2e: {description: runs the installed command}
      scenario: null
    suites: {scenarios: null}
    changes:
      <<: *changes
      an option or a message: "`unit`, through `main`"
      what the command prints: "`e2e`, as a golden file"
