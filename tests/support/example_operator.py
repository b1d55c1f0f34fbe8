"""The manual's example of a new row of the operator table."""

import re

from helpers import ROOT
from stepsmith._expressions import operators

MANUAL = (ROOT / "docs" / "architecture.md").read_text()
EXAMPLE = eval("{" + re.search(r'"sech": .*?\n\),', MANUAL, re.DOTALL)[0] + "}", vars(operators))
