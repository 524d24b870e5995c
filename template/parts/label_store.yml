files: |
  src/core/ports/label_store.py
  src/adapters/postgres/label_store.py
  src/adapters/postgres/migrations/versions/labels_1.py
  tests/fakes/fake_label_store.py.jinja
  tests/test_label_store.py.jinja  -  contract
imports: [from .core.ports.label_store import LabelStore]
wiring:
  name: label_store
  type: LabelStore
  extra: postgres
  load: from .adapters.postgres.label_store import PostgresLabelStore
  build: return PostgresLabelStore(self.sessions)
fake:
  module: fake_label_store
  type: FakeLabelStore
  fixture: label_store
  takes: "repository: NoteRepository"
  arguments: repository
