# The browser layer, and the example's page. http.yml adds that to the application.
files: |
  src/adapters/page.py                  page
  src/adapters/static/index.html.jinja  page
  src/adapters/static/page.css          page
  src/adapters/static/page.js           page
  tests/fixtures/loops.py               -                fixtures
  tests/fixtures/evidence.py            -                fixtures
  tests/fixtures/browser.py.jinja       -                fixtures
  tests/fixtures/notes_page.py.jinja    page             fixtures
  tests/test_page_files.py.jinja        page             http_adapter
  tests/test_notes_page.py.jinja        page,fixtures    browser
  tests/skeleton/test_browser.py.jinja  !page,fixtures   browser
