import sys

from genac.cli import main

sys.exit(main())
