"""Set up .venv and run something in it. Needs only Python 3.11 or later.

python dev.py test [PYTEST ARGUMENTS]   run the quick tests
python dev.py test-all                  run every test, with dbt, JupySQL and Spark installed in .venv/integration
python dev.py lint                      run ruff and mypy
python dev.py docs                      rewrite the function reference and the results printed in the docs
python dev.py record                    put new functions and arguments on the record of what is released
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
TASKS = {
    "test": [["-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal", "--quick"]],
    "test-all": [["-m", "pytest", "-q", "-n", "auto", "--dist", "loadfile"]],  # a file's tests share one Spark
    "record": [["tools/record_release.py"]],
    "lint": [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    "docs": [["tools/update_docs.py"]],
}


def set_up(folder: Path, extra: str) -> Path:
    """Install the checkout with an extra, unless that was done for this pyproject.toml; returns the interpreter."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return python
    print("Setting up .venv; this takes a minute, once.", file=sys.stderr)
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"], cwd=ROOT, check=True)
    stamp.write_text(wanted)
    return python


def main(arguments: list[str]) -> None:
    if not arguments:
        sys.exit(__doc__)
    task, *rest = arguments
    if task == "test-all":
        python = set_up(VENV / "integration", "dev-integration")
    else:
        python = set_up(VENV, "dev" if task in TASKS else "all")
    for command in TASKS.get(task, [["-m", "duckstrata", task]]):
        subprocess.run([python, *command, *rest], cwd=ROOT if task in TASKS else None, check=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)
    except KeyboardInterrupt:
        sys.exit(130)
