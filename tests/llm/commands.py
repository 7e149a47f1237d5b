"""Runs the installed `invevolve` command, as a user would."""

import json
import os
import subprocess
import sys
from pathlib import Path

COSTS = ("--lead-time", "2", "--holding-cost", "1", "--lost-sale-cost", "10")


def invevolve(*arguments, **variables):
    command = [Path(sys.executable).with_name("invevolve"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


def summary_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
