import sys

from hpc_muca.cli.main import main

sys.exit(main())
