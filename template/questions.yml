# A value that is only computed is `secret`, which keeps it out of the answers file. `when: false`
# would too, but Copier would then compute it twice.

# --- Where the template goes. Detected values are stored, so that an update never guesses again.

found:
  secret: true
  ask: false
  type: json
  default: "{% include 'template/partials/found.jinja' %}"

existing_project:
  type: bool
  help: Does this folder already hold a project? It then gets the harness and a policy, no example
  default: "{{ found.code }}"
  ask: "{{ found.code and not found.ours }}"
  validator: "{% include 'template/partials/check_start.jinja' %}"

# The fork's default answers, for a first copy. A version that an update renders is given its pin.
organisation:
  secret: true
  ask: false
  type: json
  default: "{% if organisation_file and not found.ours and 'harness_pin' not in _copier_conf.data %}{% include 'template/partials/organisation.jinja' %}{% else %}{}{% endif %}"

tests_dir:
  type: str
  help: Folder for the policy
  default: "{% if existing_project %}{% include 'template/partials/tests_dir.jinja' %}{% else %}tests{% endif %}"
  ask: "{{ existing_project and not found.ours }}"
  validator: >-
    {% if not existing_project and tests_dir != 'tests' %}
    a new project keeps its tests in "tests"
    {% elif not tests_dir | regex_search('^\\w[\\w.-]*(/\\w[\\w.-]*)*\\Z') %}
    give a folder inside the project, such as tests or python/tests, without spaces or a last slash
    {% elif existing_project and not found.ours %}
    {% for name in ['policy.toml', 'baseline.txt'] if (found.glob ~ tests_dir ~ '/' ~ name) | fileglob %}
    {{ tests_dir }}/{{ name }} exists and would be overwritten; choose another folder with -d tests_dir=NAME.
    {% endfor %}
    {% elif existing_project and not (found.glob ~ tests_dir ~ '/policy.toml') | fileglob %}
    {% for old in [(_external_data.stored or {}).get('tests_dir', tests_dir)] if (found.glob ~ old ~ '/policy.toml') | fileglob %}
    an update does not move your policy. First move policy.toml and baseline.txt from {{ old }} to {{ tests_dir }}, and commit.
    {% endfor %}
    {% endif %}

# --- The harness

harness:
  type: str
  help: Does the project get the pytest plugin from the template's server, or as a wheel of its own?
  ask: false
  choices: [package, vendored]
  # A project whose answers lack the key has its own copy, and its CI may not reach the template.
  default: >-
    {% set served = _copier_answers._src_path | regex_search('^(?!(git\\+)?file:)[\\w.@+-]{2,}:') -%}
    {% set usual = 'package' if organisation.get('harness_requirement') or (served and not found.ours) else 'vendored' -%}
    {{ 'package' if _copier_conf.data.get('harness_requirement') else organisation.get('harness', usual) }}

harness_requirement:
  type: str
  help: Its requirement on your own index, such as pytest-teststrata=={version}; if empty, the template's git URL
  when: "{{ harness == 'package' }}"
  ask: false
  default: "{{ organisation.get('harness_requirement', '') }}"
  # A version that is rendered again, for an update, is given the pin that it had.
  validator: >-
    {% if existing_project and harness != 'package' and _copier_conf.data.get('harness_requirement') %}
    it has no effect without harness=package
    {% elif harness == 'package' and (harness_requirement or '_commit' not in _copier_answers) and 'harness_pin' not in _copier_conf.data %}
    {% from 'template/harness/pin_fault.jinja' import fault %}
    {{ fault(harness_requirement, _copier_answers, _copier_conf.vcs_ref_hash) }}
    {% endif %}

# Computed anew for each version, and written to the answers file for the hooks. With `secret`
# in place of `when`, an update would take the stored one.
harness_pin:
  when: false
  ask: false
  type: str
  default: "{% if harness == 'package' %}{% from 'template/harness/pin.jinja' import pin %}{{ pin(harness_requirement, _copier_answers, _copier_conf.vcs_ref_hash) }}{% else %}{% include 'template/harness/bundled.jinja' %}{% endif %}"

# The hook builds it.
harness_wheel:
  secret: true
  ask: false
  type: str
  default: "{{ '.teststrata/pytest_teststrata-%s-py3-none-any.whl' % harness_pin.partition('==')[2] if harness == 'vendored' else '' }}"

# --- What it is

kind:
  type: str
  help: What are you building?
  when: "{{ not existing_project }}"
  # Each is a file in template/kinds.
  choices:
    "service: an application that runs on a server": service
    "library: a package that other code imports": library
    "cli: a command-line tool": cli
  default: "{% from 'template/partials/stored_kind.jinja' import stored_kind with context %}{{ stored_kind or organisation.get('kind', 'service') }}"
  validator: >-
    {% if 'skeleton' in _copier_conf.data %}
    {% from 'template/partials/stored_kind.jinja' import stored_kind with context %}
    {{ 'skeleton means kind=%s here. Leave skeleton out.' % stored_kind if kind != stored_kind }}
    {% endif %}

skeleton:
  type: bool
  help: What answers files of format 1 have in place of `kind`; it is read, and never stored
  when: "{{ false }}"
  ask: false
  default: "{{ kind == 'service' }}"

# --- Names

project_name:
  type: str
  help: Project name (any text)
  when: "{{ not existing_project }}"
  default: "{{ _folder_name | trim or 'app' }}"
  validator: "{{ 'the name is empty' if not project_name | trim else '' }}"

package_name:
  type: str
  help: Python package name, as in `import NAME`
  when: "{{ not existing_project }}"
  ask: "{{ not found.code }}"  # or it would be a ninth question
  default: "{% from 'template/partials/names.jinja' import suggest %}{{ suggest(project_name) }}"
  validator: "{% from 'template/partials/names.jinja' import fault %}{{ fault(package_name) }}"

description:
  type: str
  help: One-line description (any text)
  when: "{{ not existing_project }}"
  ask: false
  default: "The {{ project_name }} project."

# --- Tests

example:
  type: bool
  help: Start with a small example and its tests, to imitate and then delete?
  when: "{{ not existing_project }}"
  default: "{{ organisation.get('example', true) }}"

outline:
  secret: true
  ask: false
  type: json
  default: "{% include 'template/partials/outline.jinja' %}"

style:
  type: str
  help: How are the tests sorted?
  ask: "{{ not existing_project }}"
  # A stored style that the kind refuses is an error, or Copier would silently take another.
  default: >-
    {% set usual = (found.ours and _external_data.stored.get('style')) or organisation.get('style', 'layered') -%}
    {{ 'layered' if usual in outline.refuses and not _copier_conf.defaults else usual }}
  choices: "{% include 'template/partials/style_choices.jinja' %}"

http_api:
  type: bool
  help: Does it have an HTTP API (FastAPI)?
  when: "{{ 'http_api' in outline.asks }}"
  # Answers that lack the key are of a project that has none.
  default: "{{ organisation.get('http_api', example or not found.ours) }}"

services:
  type: str
  multiselect: true
  help: Which servers does it use? The tests start them, without Docker
  when: "{{ not existing_project }}"
  ask: "{{ 'services' in outline.asks }}"
  choices:
    "postgres: the PostgreSQL database": postgres
    "valkey: a key-value store that speaks Redis": valkey
  default: "{{ outline.defaults.get('services', organisation.get('services', ['postgres'])) | to_json }}"

whole_style:
  type: bool
  help: Keep the layers and rules of the style that only a service needs?
  when: "{{ 'skeleton' not in outline.parts and not existing_project }}"
  ask: false
  default: false

browser:
  type: bool
  help: Add a layer of browser tests (Playwright)? With an HTTP API, the example gets a page
  when: "{{ not existing_project }}"
  ask: false
  default: "{{ organisation.get('browser', false) }}"
  validator: >-
    {% if browser and not existing_project and package_name | lower in ['playwright', 'pyee'] %}
    the package "{{ package_name }}" would shadow what the browser tests need
    {% endif %}

profile:
  secret: true
  ask: false
  type: json
  default: "{% include 'template/partials/profile.jinja' %}"

async_io:
  type: bool
  help: Write the ports, adapters and services with async and await?
  when: "{{ not existing_project }}"
  ask: false
  default: "{{ organisation.get('async_io', false) }}"

async_tests:
  type: bool
  help: Run `async def` tests and fixtures with pytest-asyncio? Off where a project has its own way
  when: "{{ not existing_project }}"
  ask: false
  # Answers that lack the key are of a project that has none, or has its own way.
  default: "{{ organisation.get('async_tests', not found.ours) }}"

habits:
  type: str
  multiselect: true
  help: Which settings for other tools come from the template? By default, those that the folder lacks
  when: "{{ not existing_project }}"
  ask: false
  choices: [.pre-commit-config.yaml, .github/dependabot.yml, .vscode/settings.json, AGENTS.md]
  default: "{% include 'template/habits/absent.jinja' %}"

own_files:
  type: yaml
  help: Files that the project had before the template did; an update's hook fills it in
  when: "{{ not existing_project }}"
  ask: false
  default: "[]"
  # About `profile`, whose own validator Copier would skip, as that of any secret.
  validator: >-
    {% if 'editions' in profile or 'editions' in profile.with_browser %}
    {{ profile.file }} has `editions`, which nothing reads. Move those demands into the style's own layers, boundaries, layout and floors.
    {% endif %}

ports:
  type: str
  multiselect: true
  help: Further ports, each with a fake, a real adapter and a contract (needed services are added)
  when: "{{ not existing_project }}"
  ask: false
  # Each is a file in template/ports.
  choices: [cache, vector, lexical, graph, git, llm, storage, queue]
  default: "{{ outline.defaults.get('ports', organisation.get('ports', profile.ports)) | to_json }}"
  validator: >-
    {% from 'template/partials/names.jinja' import of_storage %}
    {% if 'storage' in ports and not existing_project and package_name | lower in of_storage %}
    the package "{{ package_name }}" would shadow what the port storage needs
    {% endif %}

# --- CI

ci_host:
  type: str
  help: Where do the tests run on each push?
  ask: "{{ not existing_project }}"
  choices:
    "github: GitHub Actions": github
    "gitlab: GitLab CI/CD": gitlab
    "none: no CI files": none
  # The hook also reads the remotes. Answers that lack the key are from before there was a choice,
  # and stay with GitHub unless they declined both of its workflows.
  default: >-
    {% set stored = _external_data.stored if found.ours else {} -%}
    {% set declined = stored.get('weekly_update') == stored.get('test_workflow') == false -%}
    {{ 'gitlab' if found.hosts == ['gitlab'] and (declined or not found.ours) else organisation.get('ci_host', 'github') }}
  validator: >-
    {% if ci_host == 'gitlab' and not (existing_project or found.ours) and (found.glob ~ '.gitlab-ci.yml') | fileglob %}
    .gitlab-ci.yml exists and would be overwritten. Rename it, and name it under `include` in the new one; or add -d ci_host=none.
    {% endif %}

python_min:
  type: str
  help: Oldest Python to support
  when: "{{ not existing_project }}"
  ask: false
  choices: ["3.10", "3.11", "3.12", "3.13", "3.14", "3.15"]
  default: "{{ organisation.get('python_min', '3.11') }}"

coverage_floor:
  type: int
  help: Least coverage of the whole package, in per cent
  when: "{{ not existing_project }}"
  ask: false
  default: "{{ organisation.get('coverage_floor', profile.coverage_floor) }}"
  validator: "{{ '' if 0 <= coverage_floor <= 100 else 'give a number from 0 to 100' }}"

default_branch:
  type: str
  help: Default branch
  ask: "{{ existing_project }}"
  default: "{% if found.git %}{% include 'template/partials/branch.jinja' %}{% else %}{{ organisation.get('default_branch', 'main') }}{% endif %}"
  validator: >-
    {% if not default_branch | regex_search('^\\w[\\w./-]*\\Z') or default_branch | regex_search('\\.\\.|//|[./]$') %}
    give a branch name of letters, digits, "_", "-", "." and "/"
    {% endif %}

ci_shards:
  type: int
  help: Machines to split each heavy suite over in CI
  when: "{{ not existing_project }}"
  ask: false
  default: "{{ organisation.get('ci_shards', 1) }}"
  validator: "{{ '' if 1 <= ci_shards <= 32 else 'give a number from 1 to 32' }}"

ci_suites:
  type: yaml
  help: Suites of the style that get their CI job although the template has no test for them
  when: "{{ not existing_project }}"
  ask: false
  default: "[]"
  validator: >-
    {% set known = dict(profile.suites, **profile.shared_suites) | list %}
    {% if ci_suites is string or ci_suites is mapping or ci_suites is not sequence %}
    give a list in brackets, such as ci_suites=[{{ known | last }}]
    {% elif ci_suites | reject('in', known) | list %}
    the style {{ style }} has no suite {{ ci_suites | reject('in', known) | join(', ') }}; it has {{ known | join(', ') }}.
    A suite of your own gets its job by a line in the CI's file.
    {% endif %}

weekly_update:
  type: bool
  help: Add the CI job that proposes the template's updates each week?
  ask: false
  # It would double the change that an existing repository is asked to merge.
  default: "{{ organisation.get('weekly_update', found.ours or not (existing_project and harness == 'package')) }}"

test_workflow:
  type: bool
  help: Add a workflow that runs the tests? Unless you say, only a repository with no CI gets one
  when: "{{ existing_project }}"
  ask: false
  default: "{{ organisation.get('test_workflow', false) }}"  # else the onboarding hook decides

adopted_ci:
  type: yaml
  help: How an adopted repository's workflow installs and runs; the onboarding hook fills it in
  when: "{{ existing_project }}"
  ask: false
  default: "{}"

# --- Computed from the answers above, and never stored

has:
  secret: true
  ask: false
  type: json
  default: "{% include 'template/partials/features.jinja' %}"

parts:
  secret: true
  ask: false
  type: yaml
  default: "{% include 'template/partials/parts.jinja' %}"

servers:
  secret: true
  ask: false
  type: yaml
  default: "{% include 'template/partials/servers.jinja' %}"

files:
  secret: true
  ask: false
  type: json
  default: "{% include 'template/partials/files.jinja' %}"
