"""`genac report`, which also ends every sweep."""

import sys
from pathlib import Path

from genac.paper.reporting import write_report


def report(folder: Path, missing_data_fails: bool) -> int:
    """The exit status: 1 if a job has no result."""
    jobs = write_report(folder)
    failed = [job for job in jobs if job.has_failed]
    if failed:
        print(f"genac: {len(failed)} of {len(jobs)} runs have no result", file=sys.stderr)
    return int(any(missing_data_fails or not job.manifest.data_unavailable for job in failed))
