"""The programs: the daemon and its roles, its control API, its command line and the testbed."""

import os

# Otherwise numpy starts a thread for each core, which we never use.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
