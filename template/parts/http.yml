requires: {http: [fastapi>=0.160, uvicorn>=0.50]}
files: |
  src/main_http.py.jinja                -          -  __main__.py
  src/adapters/http.py.jinja
  tests/skeleton/test_http.py.jinja     !notes   http_adapter
  tests/skeleton/test_server.py.jinja   !notes   e2e
  tests/skeleton/test_main.py.jinja     !notes   wiring
  tests/skeleton/test_main.py.jinja     !notes,!wiring  integration
settings: {api_secret: ""}
types: [from fastapi import FastAPI]
wiring:
  name: app
  type: FastAPI
  extra: http
  load: |-
    from .adapters.http import create_app
{% if has.page %}
    from .adapters.page import add_page
{% endif %}
  build: |
    app = create_app(self.settings.required("api_secret"))
{% if has.notes %}
    app.state.notes = self.notes
{% if has.labels %}
    app.state.labels = self.labels
{% endif %}
{% else %}
    # Hand each service to the routes here, as in: app.state.orders = self.orders
{% endif %}
{% if has.page %}
    add_page(app)
{% endif %}
    return app
