"""The command line, as `python -m stepsmith`."""

import sys

from stepsmith._cli import main

sys.exit(main())
