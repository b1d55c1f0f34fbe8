import sys

from stepsmith._cli import main

sys.exit(main())
