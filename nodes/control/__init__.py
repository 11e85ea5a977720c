"""The local JSON API, through which the command line, the testbed and users' programs drive a daemon."""
