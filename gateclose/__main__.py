import sys

from gateclose.shadowing import leave_working_folder

leave_working_folder()  # `python -m` puts it first on the path

from gateclose.cli import main  # noqa: E402

sys.exit(main())
