# The example of a library and of a command: one port, with its fake, adapter and contract.
files: |
  src/core/words.py
  src/core/ports/documents.py
  src/adapters/folder.py
  tests/fakes/fake_documents.py.jinja
  tests/words/test_words.py.jinja         -                     pure
  tests/words/test_word_counter.py.jinja  -                     service
  tests/words/test_documents.py.jinja     -                     contract
  src/cli_words.py.jinja                  entry_point           -    cli.py
  tests/words/test_cli.py.jinja           entry_point           command
  tests/words/test_cli.py.jinja           entry_point,!command  service
  tests/words/test_command.py.jinja       entry_point           e2e
  tests/words/ranked.txt                  entry_point           e2e  test_command.golden/words_of_files_are_ranked.txt
errors:
  UnreadableError: A document is missing, or is no text.
fake: {module: fake_documents, type: FakeDocuments, fixture: documents}
usage: |
  The example counts words. It is there to be imitated, then deleted:
  `copier update --trust -d example=false` removes it, and leaves your own code. Lines that you
  have edited beside the example's come out as a conflict.
