"""The demo, the dashboard, and the training of the forward model."""

from pathlib import Path
from typing import Annotated

import typer

from .. import engine
from . import summaries
from .common import DEFAULT_ARCHIVE, ArchiveOption, say, shown_progress, warn
from .monitoring import report_alerts

Port = Annotated[int | None, typer.Option(min=1, max=65535, metavar="P", help="Default: the first free one from 8501.")]
Host = Annotated[str, typer.Option(help="The address to listen on. The dashboard has no login.")]


def demo(
    serve: Annotated[bool, typer.Option(help="Open the dashboard when the archive is built.")] = True,
    port: Port = None,
    archive: Annotated[Path, typer.Option(metavar="DIR", help="The archive's folder.")] = Path("demo-archive"),
) -> None:
    """Build a simulated archive and open its dashboard."""
    from ..demo import build_demo

    with shown_progress() as progress:
        built = build_demo(archive, progress=progress)
    say(f"Built a SIMULATED archive in {archive}, from the files in {built.files}.")
    summaries.of_validation(built.validations[0])
    report_alerts(built.monitoring)
    if serve:
        dashboard(port, "localhost", archive)


def dashboard(port: Port = None, host: Host = "localhost", archive: ArchiveOption = DEFAULT_ARCHIVE) -> None:
    """Open the dashboard in a browser."""
    from ..dashboard import serve
    from ..sql import Archive

    if not Archive(archive).exists:
        warn(f"warning: there is no archive in {archive} yet. obscalc ingest makes one.")
    serve(archive, port=port, host=host)


def train_model(
    data: Annotated[
        Path, typer.Argument(exists=True, file_okay=False, help="Spectroscopy, profiles and instrument data.")
    ],
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the two tables.")],
) -> None:
    """Rebuild the forward model's tables from spectroscopy."""
    with shown_progress() as progress:
        model = engine.train_model(data, output, progress)
    say(f"Wrote a model of {len(model.nodes.wavenumber):,} nodes to {output}.")
