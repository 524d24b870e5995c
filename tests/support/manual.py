"""How the manual writes a step that a reader follows."""

import re

# A block of code, with the verb and file of the line that leads up to it.
BLOCK = re.compile(r"(?:^(Create|Add to) `(\S+)`.*:\n\n)?^```(\w+)\n((?s:.*?))^```", re.MULTILINE)
