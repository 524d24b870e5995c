# The example, as a library's users see it.
files: |
  src/api.py.jinja  -  -  __init__.py
usage: |
  ## Use it

  ```python
{% if async_io %}
  import asyncio

{% endif %}
  from {{ package_name }} import WordCounter
  from {{ package_name }}.adapters.folder import Folder

  counter = WordCounter(Folder("."))
  print({{ ('asyncio.run(%s)' if async_io else '%s') % 'counter.most_common(["README.md"], top=3)' }})
  ```
