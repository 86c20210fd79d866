"""Set up .venv and run something in it. Needs only Python 3.11 or later.

python dev.py test [PYTEST ARGUMENTS]   run the tests
python dev.py lint                      run ruff and mypy
python dev.py docs                      rewrite the function reference and the results printed in the docs
python dev.py demo                      anything else goes to the duckstrata command
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "test": [["-m", "pytest"]],
    "lint": [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    "docs": [["tools/update_docs.py"]],
}


def set_up(extra: str) -> None:
    """Install the checkout with an extra, unless that was done for this pyproject.toml."""
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv; this takes a minute, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"], cwd=ROOT, check=True)
    stamp.write_text(wanted)


def main(arguments: list[str]) -> None:
    if not arguments:
        sys.exit(__doc__)
    task, *rest = arguments
    set_up("dev" if task in TASKS else "all")
    for command in TASKS.get(task, [["-m", "duckstrata", task]]):
        subprocess.run([PYTHON, *command, *rest], cwd=ROOT if task in TASKS else None, check=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)
    except KeyboardInterrupt:
        sys.exit(130)
