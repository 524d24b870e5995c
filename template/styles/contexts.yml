summary: >-
  There are no categories of test. Folders are named for domains, and one test body runs in every
  context that its fixtures offer.
floors: {"src/{{ package_name }}/core": 90}
fake_mark: mock
real_mark: integration
live_mark: external
coverage_when: pull_request
pre_push: true
push_on_every_branch: true

roles:
  fixtures: fixtures
  contexts: notes
  cases: notes
  package: notes
  pure: notes
  service: notes
  export: notes
  golden: search
  contract: platform
  integration: platform
  http_adapter: clients
  command: clients
  e2e: clients
  fake: fakes
  checklist: ""

layers:
  notes: &domain
    path: tests/notes
    forbid_construction:
      - "{{ package_name }}.container.Container"
      - "{{ package_name }}.core.service"
      - "{{ package_name }}.adapters"
      - tests.fakes
      - unittest.mock
      - mock.*Mock
      - "*mocker.*Mock"
      - "*mocker.create_autospec"
      - "*mocker.stub"
      - "*mocker.async_stub"
    fixtures_may_construct: true
    forbid_private: true
    raises_own_errors: true
    forbid_context_branches: true
    guide:
      belongs: what a note is, and what can be done with one.
      excludes: >-
        building a dependency or a `Mock()`, touching a private attribute, asking which context the
        test is in, or importing a driver or a framework into a test of `core` alone.
      thumb: take `service`, and the test runs once for each context.
      example: a dry run changes nothing, and a write does.
  search:
    <<: *domain
    path: tests/search
    guide:
      belongs: which notes a query finds, as golden files.
      excludes: scores, and edits by hand.
      thumb: generate them with `--update-golden`, and review the diff.
      example: a search for a word finds these results, in this order.
  platform:
    <<: *domain
    path: tests/platform
    guide:
      belongs: storage, time and the other ports.
      excludes: a branch on the context inside a test's body.
      thumb: the fixture's parameters choose the context, and carry its marker.
      example: entries are listed newest first, in every context.
  clients:
    <<: *domain
    path: tests/clients
    guide:
      belongs: how a client reaches the application.
      excludes: business rules.
      thumb: check what the client sees.
      example: a duplicate title is refused.
  other:
    <<: *domain
    path: tests
    guide:
      belongs: a new folder for each new domain.
      excludes: a folder or a marker named for a type of test, such as `unit` or `e2e`.
      thumb: name it as the users would.
      example: "`tests/billing`."
  fixtures:
    path: tests/fixtures
  fakes:
    path: tests/fakes
    forbid_construction: [unittest.mock, "mock.*Mock", "*mocker.*Mock", "*mocker.create_autospec", "*mocker.stub", "*mocker.async_stub"]
    fixtures_may_construct: true
    guide:
      belongs: a working in-memory version of each port, and tests of its own controls.
      excludes: canned answers.
      thumb: it has state and raises the real errors.
      example: a fake's own control, such as moving a clock, does what it says.

# The domains are for the project to name, and each may have golden tests.
without_example:
  roles: {package: platform, golden: "", pure: words, service: words}
  layers: {notes: null, search: null}

markers:
  mock: {description: runs on fakes, only_on_parameters: true, max_seconds: 1, stop_seconds: 20}
  integration:
    description: runs on real local services
    only_on_parameters: true
    allow: [loopback, database, subprocess]
    fixtures: [container, clean_db, valkey_url, s3_url, server, command]
  external:
    description: runs on another party's service
    only_on_parameters: true
    implies: [live]

suites:
  mock:
    select: (mock or (not integration and not external)) and not (slow or smoke or live)
    roles: [package, pure]
    matrix: true
    coverage: true
  integration:
    select: integration and not (slow or smoke or live)
    roles: [contract, integration, e2e]
    when: pull_request
    coverage: true
    compose: also
    heavy: true

shared_suites:
  slow: {select: (slow or smoke) and not live, when: pull_request, minutes: 60}
  external: {select: live and not credentialed, when: scheduled}
  credentialed: {select: credentialed, credentials: true, when: scheduled}

boundaries:
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    allow_imports: []
    unlisted_imports: error
    unit_tests: [tests]

layout:
  forbidden_folders:
    [unit, integration, e2e, end_to_end, functional, system, acceptance, smoke, regression, mock, external]
  # `slow`, `smoke` and `live` stay: they say what a test costs or needs, and the suites go by them.
  forbidden_markers: [unit, e2e, end_to_end, functional, system, acceptance, regression, contract]
  errors_module: "src/{{ package_name }}/core/errors.py"
  case_files: ["*_cases.py"]
  own_errors_only: true

changes:
  behaviour of a domain: that domain's folder, on injected fixtures
  one more example of known behaviour: "a class under `@case(ID)`, in a `*_cases.py` file; some test must take that id"
  a new way to fail: >-
    its domain's folder; the source raises only the errors of `core/errors.py`, so add one there,
    and name it in `pytest.raises`
  a new backend: "no new test: add a context to the fixture's parameters"
  a new domain: a new folder

checklist:
  - New tests take their dependencies from fixtures, and run in every context that applies.
  - Each manual case has a TODO that links its issue.
  - New errors are defined in `core/errors.py`.

# No folder is named for them: a test that takes `page` is a browser test, in any domain.
with_browser:
  roles: {browser: clients}
  layers: {browser: null}
  markers:
    browser: {only_on_parameters: true}
  suites:
    browser: {select: browser and not live, when: pull_request}
  shared_suites:
    external: {select: live and not credentialed}
  layout:
    forbidden_folders: [browser]
  changes:
    a page or its script: that domain's folder, on the fixture `page`

kinds:
  library:
    layers:
      platform: &platform
        guide: {example: "an unknown name is refused, in every context."}
      clients: null
    changes: &changes {one more example of known behaviour: null}
  cli:
    changes: *changes
    layers:
      platform: *platform
      clients:
        guide:
          belongs: the command, in the process and as a black box.
          example: its output matches a golden file.
