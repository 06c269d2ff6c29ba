"""`python -m ...stopwatch FILE COMMAND...` runs the command, and writes its seconds and peak MiB to FILE.

Linux counts what a parent holds towards its child's peak memory, so the parent has to be this small.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    started_at = time.monotonic()
    subprocess.run(sys.argv[2:], check=False)
    peak_mib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    Path(sys.argv[1]).write_text(f"{time.monotonic() - started_at} {peak_mib}")
