"""Stands in for systemctl: runs the ExecStart of units in $FAKE_UNIT_DIR, and logs its calls."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

if "--version" in sys.argv:
    print("systemd 252")
    sys.exit()

folder = Path(os.environ["FAKE_UNIT_DIR"])
verb, *units = [word for word in sys.argv[1:] if not word.startswith("--")]
with open(folder.parent / "systemctl.log", "a") as log:
    print(*sys.argv[1:], file=log)

for unit in units:
    line = next(x for x in (folder / unit).read_text().splitlines() if x.startswith("ExecStart="))
    command = shlex.split(line.removeprefix("ExecStart=").replace("%%", "%"))
    if verb in ("restart", "stop"):
        subprocess.run(["stop" if word == "serve" else word for word in command], check=True)
    if verb == "restart":
        quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
        subprocess.Popen(command, start_new_session=True, **quiet)
