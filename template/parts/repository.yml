files: |
  src/core/ports/repository.py
  src/adapters/file_repository.py                       file_store
  src/adapters/postgres/repository.py                   sql
  src/adapters/postgres/migrations/versions/notes_1.py  sql
  tests/fakes/fake_repository.py.jinja
  tests/test_postgres_repository.py.jinja               sql  db_adapter
  tests/test_repository.py.jinja                        -    contract
  tests/test_repository_model.py.jinja                  -    contract
imports:
  - from .core.ports.repository import NoteRepository
{% if has.file_store %}
  - from pathlib import Path
{% endif %}
wiring:
  name: repository
  type: NoteRepository
{% if has.file_store %}
  load: from .adapters.file_repository import FileNoteRepository
  build: return FileNoteRepository(Path(self.settings.required("notes_file")))
{% else %}
  extra: postgres
  load: from .adapters.postgres.repository import PostgresNoteRepository
  build: return PostgresNoteRepository(self.sessions)
{% endif %}
{% if 'contexts' not in profile.roles %}
fake: {module: fake_repository, type: FakeNoteRepository, fixture: repository}
{% endif %}
