import sys

from rbmi.cli import main

sys.exit(main())
