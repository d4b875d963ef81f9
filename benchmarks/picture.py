"""The README's picture: the top of a report, as Chromium shows it."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import ionocast
from benchmarks.streams import files_of
from benchmarks.tables import FIGURES


def main() -> None:
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise SystemExit("docs/report.png needs Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page = Path(folder, "report.html")
        ionocast.evaluate(files_of("nl-2021-001"), hold_out="ZEGV", solver="locate", report=page, workers=1)
        options = ["--headless", "--disable-background-networking", "--disable-component-update"]
        options += ["--disable-gpu", "--hide-scrollbars", "--window-size=1080,1100"]
        options += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium does not start as root otherwise
        paths = f"--user-data-dir={folder}", f"--screenshot={FIGURES.with_name('report.png')}", page.as_uri()
        subprocess.run([browser, *options, *paths], check=True, capture_output=True, timeout=300)


if __name__ == "__main__":
    main()
