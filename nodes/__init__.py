"""The programs: the daemon and its roles, its control API, its command line and the testbed."""

import os

os.environ.setdefault(
    "OPENBLAS_NUM_THREADS", "1"
)  # or numpy starts a thread for each core, which we never use
