services: [postgres]
files: |
  src/core/ports/graph.py
  src/adapters/postgres/graph.py
  src/adapters/postgres/migrations/versions/graph_1.py
  tests/fakes/fake_graph.py.jinja
  tests/test_graph.py.jinja  -  contract
imports: [from .core.ports.graph import Graph]
wiring:
  name: graph
  type: Graph
  extra: postgres
  load: from .adapters.postgres.graph import PostgresGraph
  build: return PostgresGraph(self.sessions)
fake: {module: fake_graph, type: FakeGraph, fixture: graph}
