"""Set up, then run the tests. Arguments are passed on to pytest."""

import sys

from environment import ROOT, run_module

sys.exit(run_module(["pytest", "--numprocesses=auto", "--dist=worksteal", *sys.argv[1:]], dev=True, cwd=ROOT))
