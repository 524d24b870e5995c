files: |
  src/core/ports/clock.py
  src/adapters/clock.py.jinja
  tests/fakes/fake_clock.py.jinja
  tests/test_clock.py.jinja  -  contract
  tests/test_fake_clock.py   -  fake
imports: [from .core.ports.clock import Clock]
wiring:
  name: clock
  type: Clock
  load: from .adapters.clock import SystemClock
  build: return SystemClock()
fake: {module: fake_clock, type: FakeClock, fixture: clock}
