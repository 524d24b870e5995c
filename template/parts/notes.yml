{% set retrievers = [
  ('lexical', 'by_words', 'ByWords', 'lexical'),
  ('vector', 'by_vector', 'ByVector', 'vectors'),
  ('graph', 'by_links', 'ByLinks', 'graph'),
] | selectattr(0, 'in', ports) | list %}
errors:
  InvalidNoteError: A title, body{{ ', label' if has.labels }} or page size breaks a rule.
  DuplicateNoteError: Another note has this title or id.
  NoteNotFoundError: No note has this id.
{% if 'export' in profile.roles %}
  UnknownFormatError: No exporter is registered for this format.
{% endif %}
{% if 'contexts' in profile.roles %}
  UnknownContextError: Dependencies were asked for in a context that does not exist.
{% endif %}
{% if has.file_store %}
settings: {notes_file: ""}
{% endif %}
imports:
  - from .core.service import NoteService
{% for _, module, name, _ in retrievers %}
  - from .core.search.{{ module }} import {{ name }}
{% endfor %}
wiring:
  name: notes
  type: NoteService
  build: |
{% if retrievers %}
    return NoteService(
        self.repository,
        self.clock,
        self.ids,
        self.events,
        retrievers=[
{% for _, _, name, port in retrievers %}
            {{ name }}(self.{{ port }}),
{% endfor %}
        ],
    )
{% else %}
    return NoteService(self.repository, self.clock, self.ids, self.events)
{% endif %}
