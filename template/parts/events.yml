files: |
  src/core/ports/events.py
  src/adapters/events.py
  tests/fakes/fake_events.py.jinja
  tests/test_events.py.jinja  -  contract
imports: [from .core.ports.events import Events]
wiring:
  name: events
  type: Events
  load: from .adapters.events import LoggedEvents
  build: return LoggedEvents()
fake: {module: fake_events, type: FakeEvents, fixture: events}
