"""From each archive format to the next."""

from collections.abc import Callable

from .transaction import Transaction

# By the format that each leads to. A step finds this release's layouts and views over the old files, and has only
# those files to rewrite. A change to tables.sql or to a view needs a new format, even if its step does nothing.
STEPS: dict[int, Callable[[Transaction], None]] = {}
