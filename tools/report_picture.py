"""Take the README's picture of the report. Needs Chromium, and the environment of `dev.py test-all`."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests" / "helpers"))

if __name__ == "__main__":
    from browsing import browser

    with tempfile.TemporaryDirectory() as folder, browser(940, 1100) as page:
        subprocess.run([sys.executable, "-m", "duckstrata", "report"], cwd=folder, check=True)
        page.goto(Path(folder, "report.html").as_uri())
        page.screenshot(path=ROOT / "docs" / "report.png")
