"""Makes the folders in ``format1/``: ``python -m tests.store.make_fixtures FOLDER``.

Those stand for data that users hold, so they are never made again. A new format gets a new folder.
"""

import sys
from pathlib import Path

from tests.store.runs import run, run_partly, scan, write_job

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    keys = {"snapshots": 2, "samples_per_decade": 3, "thresholds": '{ "größe" = 4 }'}
    first = write_job(folder, scan(sites=16, trajectories=64, **keys), "finished.toml")
    run(first, folder / "finished")
    # A study that was being grown: results, a journal and a batch in the middle of its run.
    grown = write_job(folder, scan(trajectories=64, **keys), "half.toml")
    run_partly(grown, run(first, folder / "half"), batches=1)
