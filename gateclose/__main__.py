import sys

from gateclose.cli import main

sys.exit(main())
