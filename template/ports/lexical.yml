services: [postgres]
files: |
  src/core/ports/lexical.py
  src/adapters/postgres/lexical.py
  src/adapters/postgres/migrations/versions/lexical_1.py
  tests/fakes/fake_lexical.py.jinja
  tests/test_lexical.py.jinja  -  contract
imports: [from .core.ports.lexical import LexicalIndex]
wiring:
  name: lexical
  type: LexicalIndex
  extra: postgres
  load: from .adapters.postgres.lexical import PostgresLexicalIndex
  build: return PostgresLexicalIndex(self.sessions)
fake: {module: fake_lexical, type: FakeLexicalIndex, fixture: lexical}
