# What a style has unless its file says otherwise. docs/how-to/add-a-style.md explains every key.
ports: []
needs_services: []
extras: []
test_dependencies: []
coverage_floor: 80
floors: {}
coverage_exempt: []
coverage_when: always
boundaries: {}
layout: {}
without_example: {}
with_browser: {}
kinds: {}
fake_mark: ""
real_mark: real_adapter
live_mark: ""
golden_on_fakes: false
golden_minimum: 0
pre_push: false
push_on_every_branch: false
checklist: []
judgement: []
shared_markers:
  slow:
    description: takes over 30 seconds
    max_seconds: 3600
    stop_seconds: 3600
  smoke:
    description: runs the whole pipeline
    allow: [loopback, database, subprocess]
    max_seconds: 3600
    stop_seconds: 3600
  live:
    description: needs the network
    allow: [network]
    max_seconds: 300
    stop_seconds: 600
  credentialed:
    description: 'needs keys, named as in credentialed("API_KEY")'
    implies: [live]
shared_suites:
  slow: {select: (slow or smoke) and not live, minutes: 60}
  live: {select: live and not credentialed}
  credentialed: {select: credentialed, credentials: true}
