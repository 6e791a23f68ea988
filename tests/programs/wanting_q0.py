"""The command line, in which a run takes a chain in Q = 0 as soon as it may."""

import sys

from hpc_muca.cli.main import main
from hpc_muca.jobs import job

job.wants_q0_chain = lambda run, _: run.config.local.q0_chain is None
sys.exit(main(sys.argv[1:]))
