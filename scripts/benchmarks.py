"""Set up if need be, then measure the figures in docs/validation.md. Arguments are passed on; see --help."""

import importlib.util
import os
import sys

from environment import ROOT, run_module

if all(map(importlib.util.find_spec, ("cryocal", "psutil", "resonator_tools"))):
    from speed.rows import main

    sys.exit(main())
os.environ["PYTHONPATH"] = str(ROOT / "scripts")
sys.exit(run_module(["speed.rows", *sys.argv[1:]], dev=True))
