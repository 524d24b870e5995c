summary: "Many unit tests, fewer integration tests and a few scenarios, with strict conventions."
ports: [vector, lexical, graph, git, llm]
test_dependencies: [pytest-randomly>=4]
coverage_floor: 60
floors:
  "src/{{ package_name }}/core/service.py": 80
  "src/{{ package_name }}/core/model.py": 90
  "src/{{ package_name }}/core/search": 90
coverage_exempt: ["src/{{ package_name }}/adapters"]
golden_minimum: 1

roles:
  fixtures: fixtures
  package: core
  pure: core
  service: core
  wiring: infra
  db_adapter: infra
  http_adapter: infra
  command: infra
  fake: fakes
  contract: integration/contracts
  integration: integration
  e2e: integration
  golden: scenarios
  queries: scenarios/queries
  checklist: ""

layers:
  core:
    path: tests/core
    marks: [unit]
    forbid_imports: &inside ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    given_when_then: true
    forbid_patching: &adapters ["{{ package_name }}.adapters"]
    file_names: &files [test_*.py]
    test_names: &names test_[a-z0-9]+(_[a-z0-9]+){2,}
    forbid_construction: &assembled
      - "{{ package_name }}.container.Container"
      - "{{ package_name }}.core.service"
      - &services "{{ package_name }}.core.**.*Service"
    fixtures_may_construct: true
    forbid_canned_mocks: true
    guide:
      belongs: the model and the services, on fakes. A service comes from a fixture.
      excludes: I/O, adapters, drivers and frameworks, canned mocks, and end-to-end tests.
      thumb: one behaviour, in GIVEN, WHEN and THEN sections, within a second.
      example: a second entry with the same title is refused.
  infra:
    path: tests/infra
    marks: [unit]
    given_when_then: true
    forbid_patching: *adapters
    file_names: *files
    test_names: *names
    forbid_construction: *assembled
    fixtures_may_construct: true
    forbid_canned_mocks: true
    guide:
      belongs: an adapter's own logic, such as mapping and error translation.
      excludes: I/O, canned mocks, patching an adapter, and building a container or service in a test.
      thumb: a double stands at a port, or at the adapter's client.
      example: a duplicate title answers 409.
  integration:
    path: tests/integration
    marks: [integration]
    forbid_construction: &wired
      - "{{ package_name }}.container.Container"
      - "{{ package_name }}.core.service"
      - "{{ package_name }}.adapters"
      - *services
    forbid_mocks: true
    mocks_allowed_for: [llm]
    forbid_patching: *adapters
    file_names: *files
    test_names: *names
    forbid_canned_mocks: true
    given_when_then: true
    shared_fixtures: [container]
    require_clean_db: true
    forbid_fakes: true
    guide:
      belongs: the run's one container, from the fixture `container`; with `clean_db` if it uses the database.
      excludes: building a container, service or adapter; any mock or fake, except of the LLM port.
      thumb: it passes alone and in any order. The order is random here to prove that.
      example: a stored entry is found by a search.
  contracts:
    path: tests/integration/contracts
    marks: [integration]
    forbid_patching: *adapters
    file_names: *files
    test_names: *names
    # A contract's fixture may wire an adapter with settings of its own.
    forbid_construction: *assembled
    fixtures_may_construct: true
    forbid_canned_mocks: true
    given_when_then: true
    require_clean_db: true
    guide:
      belongs: one test class for each port, run on its fake and on its real adapter.
      excludes: business rules, and building a container or service outside a fixture.
      thumb: if unit tests rely on the fake doing it, prove here that the real one does it too.
      example: both repositories list the newest entry first.
  scenarios:
    path: tests/scenarios
    marks: [scenario]
    forbid_construction: *wired
    forbid_patching: *adapters
    file_names: *files
    test_names: *names
    forbid_canned_mocks: true
    given_when_then: true
    shared_fixtures: [container]
    require_clean_db: true
    require_golden: true
    guide:
      belongs: >-
        tests that compare a result, such as a document or a ranking, with a golden file. One that is
        marked `golden_files("queries/*.json")` runs on the `golden.query` of each such file.
      excludes: a test without a golden file, scores, and results that are edited by hand.
      thumb: generate them with `--update-golden`, and review the diff.
      example: a misspelt query still finds its entry.
  fakes:
    path: tests/fakes
    marks: [unit]
    given_when_then: true
    file_names: *files
    test_names: *names
    forbid_construction: *assembled
    fixtures_may_construct: true
    forbid_canned_mocks: true
    guide:
      belongs: "`fake_<port>.py` for each port, and tests of a fake's own controls."
      excludes: a method that returns a constant.
      thumb: fakes behave.
      example: a fake's own control, such as moving a clock, does what it says.

markers:
  unit: {description: does no I/O, max_seconds: 1, stop_seconds: 20}
  integration:
    description: runs the container on real services
    allow: [loopback, database, subprocess]
  real_adapter: {description: is the real half of a contract}
  scenario:
    description: compares results with a golden file
    allow: [loopback, database, subprocess]
  golden_files: {description: runs once for each golden file that its patterns match}

suites:
  unit:
    select: unit and not (slow or smoke or live)
    roles: [package, pure]
    matrix: true
    coverage: true
  scenario:
    select: scenario and not (slow or smoke or live)
    roles: [golden]
    coverage: true
  integration:
    select: integration and not (slow or smoke or live)
    roles: [contract, integration, e2e]
    compose: only
    when: default_branch
    heavy: true

boundaries:
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: *inside
    allow_imports: []
    unlisted_imports: error

layout:
  forbidden_paths: ["tests/core/*e2e*", "tests/core/*end_to_end*"]

changes:
  a rule or an algorithm: "`core`"
  an adapter's mapping or errors: "`infra`"
  a port or a fake: "`integration/contracts`"
  wiring, or a migration: "`integration`"
  what a search or a report returns: "`scenarios`"

judgement:
  - Name a file `test_<module>.py` and a function `test_<subject>_<behaviour>_<case>`.
  - A unit test checks one behaviour.
  - Integration tests leave no state in the container, which they share.
  - Read every golden diff before you approve it.

checklist:
  - New logic has unit tests, each for one behaviour.
  - A changed port has its fake and its contract changed too.
  - "`uv run pytest --suite integration` passes; CI runs it only after the merge."
  - Golden files were regenerated, not edited, and I have read their diff.

with_browser:
  layers:
    browser: {given_when_then: true, forbid_canned_mocks: true}

kinds:
  library: &without_a_container
    floors:
      "src/{{ package_name }}/core/service.py": null
      "src/{{ package_name }}/core/model.py": null
      "src/{{ package_name }}/core/search": null
      "src/{{ package_name }}/core": 90
    layers: &lean_layers
      core:
        guide: {example: a word in capitals counts as the same word.}
      infra:
        guide:
          excludes: I/O, canned mocks, patching an adapter, and building a service in a test.
          example: an error of the system becomes one of ours.
      integration: &lean_integration
        require_clean_db: null
        fixtures_may_construct: true
        mocks_allowed_for: null
        guide: &lean_guide
          belongs: real parts together, which a fixture builds.
          excludes: building a service or adapter in a test; any mock or fake.
          example: what one adapter wrote, another reads.
      contracts:
        require_clean_db: null
        guide:
          excludes: business rules, and building a service outside a fixture.
          example: the fake and the real adapter refuse the same names.
      scenarios:
        require_clean_db: null
        fixtures_may_construct: true
        guide: {example: a report has these lines.}
    markers: {integration: {description: runs real parts together}}
    suites: {integration: {when: always}}  # with no server to start, it is quick
    changes: &lean_changes
      wiring, or a migration: null
      what a search or a report returns: null
      how real parts work together: "`integration`"
      a long result: "`scenarios`"
    judgement:
      - Name a file `test_<module>.py` and a function `test_<subject>_<behaviour>_<case>`.
      - A unit test checks one behaviour.
      - Read every golden diff before you approve it.
    checklist:
      - New logic has unit tests, each for one behaviour.
      - A changed port has its fake and its contract changed too.
      - Golden files were regenerated, not edited, and I have read their diff.
  cli:
    <<: *without_a_container
    layers:
      <<: *lean_layers
      integration:
        <<: *lean_integration
        guide:
          <<: *lean_guide
          belongs: the installed command, and real parts together, which a fixture builds.
          example: the command's output matches a golden file.
    changes:
      <<: *lean_changes
      an option or a message: "`infra`, through `main`"
      what the command prints: "`integration`, as a golden file"
