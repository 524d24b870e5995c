requires:
  postgres: [alembic>=1.16.3, "psycopg[binary]>=3.2", "sqlalchemy{{ '[asyncio]' if async_io }}>=2.0.40"]
files: |
  src/adapters/postgres/__init__.py
  src/adapters/postgres/database.py.jinja
  src/adapters/postgres/migrations/branches.py
  src/adapters/postgres/migrations/env.py.jinja
  src/adapters/postgres/migrations/models.py.jinja
  src/adapters/postgres/migrations/script.py.mako
  src/adapters/postgres/migrations/versions/ruff.txt  -  -  adapters/postgres/migrations/versions/ruff.toml
  tests/test_migrations.py.jinja  skeleton  integration
  tests/test_migrations.py.jinja  skeleton  integration_of_tools
settings: {database_url: ""}
