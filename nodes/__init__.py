"""The programs: the daemon and its roles, its control API, its command line and the testbed."""
