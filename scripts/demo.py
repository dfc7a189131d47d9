"""Set up, then run `cryocal demo`. Arguments are passed on."""

import sys

from environment import run_module

sys.exit(run_module(["cryocal", "demo", *sys.argv[1:]], dev=False))
