"""`obscalc demo`."""

from dataclasses import dataclass
from pathlib import Path

from .. import engine
from ..engine.jobs.validate import ValidationSummary
from ..errors import ObscalcError
from ..ingest import ingest
from ..progress import Progress, silent
from ..sql import Archive, ArchiveLike
from .campaign import Campaign, simulate


@dataclass(frozen=True)
class Demo:
    archive: Archive
    files: Path
    validations: list[ValidationSummary]


def build_demo(
    archive: ArchiveLike = "demo-archive", campaign: Campaign | None = None, *, progress: Progress = silent
) -> Demo:
    """Write a simulated campaign as files, and run every stage on them. The stages see nothing but those files."""
    archive = Archive(archive)
    if archive.exists and archive.holds_real_data():
        raise ObscalcError(
            f"{archive.folder} holds real data, which simulated data must not mix with. Give another --archive."
        )
    files = archive.folder / "simulated-files"
    try:
        files.mkdir(parents=True, exist_ok=True)
        (campaign or simulate(progress=progress)).write(files)
    except OSError as error:
        raise ObscalcError(f"The demo could not write to {files}: {error.strerror}.") from None
    if refused := ingest(archive, files, progress=progress).refused:
        raise ObscalcError(f"{refused[0].name}: {refused[0].problem}")
    engine.collocate(archive, progress=progress)
    # Tuned on the model and validated on sondes, so that the validation is independent of the tuning.
    engine.tune(archive, "nwp", "demo", holdout=0.2, progress=progress)
    engine.retrieve(archive, "demo", "tuned", progress=progress)
    engine.retrieve(archive, "none", "untuned", progress=progress)
    engine.experiment(archive, "demo", progress=progress)
    validations = [
        engine.validate(archive, "tuned", "sonde", progress=progress),
        engine.validate(archive, "untuned", "sonde", progress=progress),
        engine.validate(archive, "simulated-nwp", "sonde", progress=progress),
    ]
    return Demo(archive, files, validations)
