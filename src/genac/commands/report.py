"""`genac report`, which also ends every sweep."""

import sys
from pathlib import Path

from genac.paper.reporting import write_report


def report(folder: Path, missing_data_fails: bool) -> int:
    """The exit status: 1 if a job has no result."""
    found = write_report(folder)
    failed = [job for job in found.jobs if job.has_failed]
    if failed:
        total, never = len(found.jobs), sum(not job.has_started for job in failed)
        note = f"; {never} never started" if never else ""
        print(f"genac: {len(failed)} of {total} runs have no result{note}", file=sys.stderr)
    if found.unstarted:
        print(f"genac: never started: {', '.join(found.unstarted)}", file=sys.stderr)
    has_failed = any(missing_data_fails or not job.manifest.data_unavailable for job in failed)
    return int(has_failed or bool(found.unstarted))
