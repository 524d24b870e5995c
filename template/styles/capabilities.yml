summary: >-
  A folder says what a test checks, and further markers say what it needs. Markers compose freely,
  but a test that needs neither a data set nor a key is not `live`.
ports: [llm]
extras: [postgres, http, llm]
floors: {"src/{{ package_name }}/core": 90}
golden_on_fakes: true

roles:
  fixtures: fixtures
  key_markers: ""
  package: test_core
  pure: test_core
  service: test_core
  facade: test_benchmarks
  fake: fakes
  http_adapter: test_interface
  command: test_interface
  e2e: test_interface
  contract: test_contract
  integration: test_contract
  golden: test_benchmarks
  dataset: test_benchmarks
  smoke: test_benchmarks

layers:
  core:
    path: tests/test_core
    marks: [core]
    forbid_imports: ["{% include 'template/partials/drivers.jinja' %}"]
    forbid_extras: true
    require_live_fixture: true
    guide:
      belongs: everything that works with no extra installed.
      excludes: any driver or framework, and whatever `pyproject.toml` has only through an extra.
      thumb: it passes after a bare install.
      example: a second entry with the same title is refused.
  interface:
    path: tests/test_interface
    marks: [interface]
    frameworks: [fastapi]
    require_live_fixture: true
    guide:
      belongs: what users reach through an optional framework, marked with that framework.
      excludes: business rules.
      thumb: >-
        the marker skips it without its framework, and `importorskip` does so for the file's
        imports. A new framework gets a marker of its name, and a place in the layer's `frameworks`.
      example: a duplicate title answers 409.
  contract:
    path: tests/test_contract
    marks: [contract]
    require_live_fixture: true
    guide:
      belongs: proof that all implementations of an abstraction behave alike.
      excludes: behaviour that only one of them has.
      thumb: a provider runs on mocked HTTP by default, and on its live API as `credentialed`.
      example: both repositories list the newest entry first.
  benchmarks:
    path: tests/test_benchmarks
    marks: [benchmark]
    require_live_fixture: true
    guide:
      belongs: >-
        the pipeline offline on fakes, on its real parts as `smoke`, and on real data through the
        `dataset` fixture.
      excludes: downloads outside that fixture.
      thumb: using `dataset` makes a test `live`; mark integrity checks `slow` as well.
      example: a search for a word finds these results, in this order.
  fakes:
    path: tests/fakes
    marks: [core]
    forbid_imports: [fastapi, httpx2, psycopg, sqlalchemy]
    forbid_extras: true
    require_live_fixture: true
    guide:
      belongs: a working in-memory version of each port, and tests of its own controls.
      excludes: canned answers.
      thumb: it has state and raises the real errors.
      example: a fake's own control, such as moving a clock, does what it says.

markers:
  core: {description: needs no optional dependency, max_seconds: 1, stop_seconds: 20}
  interface: {description: checks what users reach through a framework}
  fastapi: {description: needs FastAPI, fixtures: [client, server]}
  contract: {description: holds all implementations to the same behaviour}
  benchmark: {description: measures the whole pipeline}
  real_adapter:
    description: runs a real adapter
    allow: [loopback, database, subprocess]
    fixtures: [container, clean_db, valkey_url, s3_url, server, command]
  real_data:
    description: uses the downloaded data set
    implies: [live]
    fixtures: [dataset]

suites:
  core:
    select: core and not (slow or smoke or live)
    roles: [package, pure, fake]
    extras: false
    matrix: true
    coverage: true
  core-extras:
    select: (core or contract) and not (slow or smoke or live)
    roles: [package, pure, fake]
    matrix: true
    coverage: true
    compose: also
    heavy: true
  interface:
    select: interface and not (slow or smoke or live)
    roles: [http_adapter, e2e]
    matrix: true
    coverage: true
    heavy: true
  benchmark:
    select: benchmark and not (slow or smoke or live)
    roles: [golden, facade]
    matrix: true
    coverage: true

shared_suites:
  slow-or-live: {select: (slow or smoke or live) and not credentialed, roles: [smoke, dataset], minutes: 60}
  credentialed: {select: credentialed and not smoke, credentials: true}
  credentialed-smoke: {select: credentialed and smoke, credentials: true, when: manual, minutes: 60}

boundaries:
  core:
    path: "src/{{ package_name }}/core"
    forbid_imports: ["{{ package_name }}.adapters", "{{ package_name }}.container", "{% include 'template/partials/drivers.jinja' %}"]
    allow_imports: []
    unlisted_imports: error

changes:
  logic that needs no extra: "`test_core`"
  an integration with a framework: "`test_interface`, with a marker for the framework"
  a provider, or another implementation of a port: "`test_contract`"
  the quality of results: "`test_benchmarks`"
  anything that needs a key: "its usual folder, with a decorator from `markers.py`"
  anything else that needs the network: "its usual folder, on a fixture that the policy lists for `real_data`"

with_browser:
  roles: {browser: test_interface}
  layers: {browser: null}
  changes:
    a page or its script: "`test_interface`, on the fixture `page`"

kinds:
  library: &without_a_server
    layers:
      core:
        guide: {example: a word in capitals counts as the same word.}
      interface:
        frameworks: null
        guide:
          belongs: what users reach through a command, or through an optional framework.
          thumb: >-
            a framework gets a marker of its name, and a place in a key `frameworks` of this layer.
            The marker then skips a test where the framework is not installed.
          example: an unknown option is refused.
      contract:
        guide: {example: the fake and the real adapter refuse the same names.}
      benchmarks:
        guide:
          belongs: the quality of results, offline; on real data, through a fixture `dataset` of yours.
          example: a report has these lines.
    markers: {fastapi: null}
  cli: *without_a_server
