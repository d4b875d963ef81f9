"""Where a report may go."""

from pathlib import Path

from formats.errors import IonocastError, argument
from formats.files.detect import Kind, detect_file
from formats.files.unpacking import PathLike


def check_report_path(report: PathLike) -> None:
    """A forgotten name would make the first input the report."""
    path = Path(report)
    suspect = path.is_file() and path.suffix.lower() not in (".html", ".htm")
    if suspect and (kind := detect_file(path)) not in (Kind.HTML, Kind.EMPTY):
        raise IonocastError(
            f"{argument('report')} would overwrite {path}, which is {kind.phrase}; give another name"
        )
