"""What Copier runs after a copy and around an update.

They run on Copier's interpreter, in the project's folder. So they import only the standard
library, jinja2, PyYAML and questionary, install nothing, and use no network.
"""
