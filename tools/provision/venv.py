"""The virtual environment: build/venv, or the one that $PFO_VENV names.

Its packages are pinned by tools/constraints.txt, or by the file that $PFO_PINS names.
"""

import importlib.util
import os
import sys
from pathlib import Path

from tools.commands import BUILD, ROOT, ToolError, locked, run

from . import apt

VENV = Path(os.environ.get("PFO_VENV") or BUILD / "venv").absolute()
PINS = ROOT / os.environ.get("PFO_PINS", "tools/constraints.txt")


def pip_install(*arguments: str | Path) -> None:
    run(VENV / "bin/python", "-m", "pip", "install", "--quiet", *arguments)


def _create() -> None:
    if importlib.util.find_spec("ensurepip") is None:
        if not apt.present():
            raise ToolError("Missing: Python's ensurepip module. Install it and try again.")
        apt.provide(["python3-pip-whl"])
        places = (apt.UNPACKED / "usr/share/python-wheels", Path("/usr/share/python-wheels"))
        wheel = next(wheel for place in places for wheel in place.glob("pip-*.whl"))
        run(sys.executable, "-m", "venv", "--without-pip", VENV)
        run(VENV / "bin/python", wheel / "pip", "install", "--no-index", wheel)
    else:
        run(sys.executable, "-m", "venv", VENV)


def provide(packages: list[str]) -> None:
    """Installs those of the packages that are not there yet under today's pins."""
    with locked(VENV / "lock"):
        if not (VENV / "bin/pip").exists():
            _create()
        pins_used, record = VENV / PINS.name, VENV / "provided.txt"
        current = pins_used.exists() and pins_used.read_text() == PINS.read_text()
        provided = record.read_text().split() if current else []
        wanted = [name for name in packages if name not in provided]
        if wanted:
            apt.say(f"Installing with pip into {VENV}: {' '.join(wanted)}")
            # The pinned releases no longer run on Python 3.10.
            pip_install(*([f"--constraint={PINS}"] if sys.version_info >= (3, 11) else []), *wanted)
            record.write_text("\n".join(provided + wanted))
            pins_used.write_text(PINS.read_text())
