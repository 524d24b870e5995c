files: |
  src/core/labels.py
  tests/test_label_service.py.jinja  -  service
  tests/test_labels.py               -  labels
imports: [from .core.labels import LabelService]
wiring:
  name: labels
  type: LabelService
  build: return LabelService(self.label_store)
