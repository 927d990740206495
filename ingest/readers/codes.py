"""ecCodes, loaded when first needed."""

import os
from functools import cache
from pathlib import Path
from typing import Any


@cache
def eccodes() -> Any:
    import eccodes as library

    # Its C library prints lines that name no file; the same faults reach us as exceptions.
    library.log_sink = Path(os.devnull).open("w")  # noqa: SIM115 - must outlive every call
    library.codes_context_set_logging(library.log_sink)
    return library
