"""Python runs this at the start of each process that a test begins, since this folder is on their PYTHONPATH."""

import loopback_only

loopback_only.install()
