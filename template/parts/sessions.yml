# The container's way to what database.yml brings.
files: |
  tests/skeleton/test_sessions.py.jinja  skeleton,!notes  integration
  tests/skeleton/test_sessions.py.jinja  skeleton,!notes  integration_of_tools
types: [from .adapters.postgres.database import Sessions]
wiring:
  name: sessions
  type: Sessions
  extra: postgres
  load: from .adapters.postgres.database import connect
{% if async_io %}
  build: return connect(self.settings.required("database_url"), self._opened)
{% else %}
  build: return self._opened.enter_context(connect(self.settings.required("database_url")))
{% endif %}
