files: |
  src/core/ports/ids.py
  src/adapters/ids.py
  tests/fakes/fake_ids.py.jinja
  tests/test_ids.py.jinja  -  contract
imports: [from .core.ports.ids import Ids]
wiring:
  name: ids
  type: Ids
  load: from .adapters.ids import RandomIds
  build: return RandomIds()
fake: {module: fake_ids, type: FakeIds, fixture: ids}
