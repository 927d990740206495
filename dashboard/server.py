"""`obscalc dashboard`."""

import os
from pathlib import Path

from ..sql import Archive, ArchiveLike

_OPTIONS = {
    "browser.gatherUsageStats": "false",
    "server.showEmailPrompt": "false",
    "server.fileWatcherType": "none",
    "client.toolbarMode": "viewer",
    "theme.light.primaryColor": "#0072B2",
    "theme.dark.primaryColor": "#3A9AD9",
}


def serve(archive: ArchiveLike = None, *, port: int | None = None, host: str = "localhost") -> None:
    """Runs until it is interrupted."""
    from streamlit.web.cli import main

    os.environ["OBSCALC_ARCHIVE"] = str(Archive(archive).folder)
    options = _OPTIONS | {"server.address": host} | ({"server.port": str(port)} if port else {})
    script = str(Path(__file__).with_name("app.py"))
    main(["run", script, *(f"--{name}={value}" for name, value in options.items())], standalone_mode=False)
