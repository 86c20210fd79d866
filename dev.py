"""Set up .venv and run something in it. Needs only Python 3.11 or later.

python dev.py test [PYTEST ARGUMENTS]   run the quick tests
python dev.py test-all                  run every test, with the drivers, dbt, Spark and Superset installed under .venv
python dev.py test-lowest               run the tests that need no other tool on DuckDB 1.5 and the lowest versions
python dev.py lint                      run ruff, and mypy as on Linux, macOS and Windows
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
# Tools that the tests drive, and whose own pins need an environment each.
APART = {
    "superset": ["apache-superset==6.1.0", "psycopg2-binary", "rich", "cachetools", "flask-caching==2.3.1"],
    "spark35": ["--editable", ".", "pyspark==3.5.*", "psycopg[binary]", "pytest", "setuptools"],
}
# The lowest versions that pyproject.toml allows, with the last release of DuckDB 1.5.
LOWEST = [
    *("duckdb==1.5.*", "click==8.2.0", "numpy==2.0.0", "prompt-toolkit==3.0.36", "pyarrow==20.0.0", "rich==13.7.0"),
    *("scipy==1.13.0", "sqlglot==30.8.0", "pyreadstat==1.3.4", "python-calamine==0.4.0", "rdata==1.0.0"),
    *("xlsxwriter==3.2.1", "matplotlib==3.9.0", "pyparsing<3.3"),
]
PYTEST = ["-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal"]
PLATFORMS = ("linux", "darwin", "win32")
TASKS = {
    "test": [[*PYTEST, "--quick"]],
    "test-lowest": [[*PYTEST, "-m", "not integration", "--ignore", "tests/server", "--ignore", "tests/project"]],
    "test-all": [["-m", "pytest", "-q", "-n", "auto", "--dist", "loadfile"]],  # a file's tests share one Spark
    "record": [["tools/record_release.py"]],
    "lint": [
        ["-m", "ruff", "check"],
        ["-m", "ruff", "format", "--check"],
        *(["-m", "mypy", "--platform", name] for name in PLATFORMS),
    ],
    "docs": [["tools/update_docs.py"]],
}


def set_up(folder: Path, *requirements: str) -> Path:
    """Install into an environment, unless that was done for this pyproject.toml; returns the interpreter."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed-{hashlib.sha256(' '.join(requirements).encode()).hexdigest()[:8]}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return python
    print(f"Setting up {folder.relative_to(ROOT)}; this takes a minute or more, once.", file=sys.stderr)
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], cwd=ROOT, check=True)
    stamp.write_text(wanted)
    return python


def main(arguments: list[str]) -> None:
    if not arguments:
        sys.exit(__doc__)
    task, *rest = arguments
    if task == "test-all":
        python = set_up(VENV / "integration", "--editable", ".[dev-integration]")
        for name, requirements in APART.items():
            set_up(VENV / name, *requirements)
    elif task == "test-lowest":
        python = set_up(VENV / "lowest", "--editable", ".[test]", *LOWEST)
    else:
        python = set_up(VENV, "--editable", ".[dev]" if task in TASKS else ".[all]")
    for command in TASKS.get(task, [["-m", "duckstrata", task]]):
        subprocess.run([python, *command, *rest], cwd=ROOT if task in TASKS else None, check=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)
    except KeyboardInterrupt:
        sys.exit(130)
