services: [postgres]
files: |
  src/core/ports/vector.py
  src/adapters/postgres/vector.py
  src/adapters/postgres/migrations/versions/vector_1.py
  tests/fakes/fake_vector.py.jinja
  tests/test_vector.py.jinja  -  contract
errors:
  InvalidVectorError: A vector has the wrong number of dimensions, or a length that is out of range.
imports: [from .core.ports.vector import VectorIndex]
wiring:
  name: vectors
  type: VectorIndex
  extra: postgres
  load: from .adapters.postgres.vector import PostgresVectorIndex
  build: return PostgresVectorIndex(self.sessions, dimensions=256)
fake: {module: fake_vector, type: FakeVectorIndex, fixture: vectors, arguments: dimensions=256}
