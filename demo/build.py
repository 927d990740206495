"""`obscalc demo`."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from .. import engine
from ..engine.jobs.monitoring.job import MonitoringSummary
from ..engine.jobs.validation.job import ValidationSummary
from ..errors import ObscalcError
from ..ingest import ingest
from ..progress import Progress, silent
from ..sql import Archive, ArchiveLike
from ..sql.writing.workers import kept_processes
from . import product
from .campaign import SITES, Campaign, simulate
from .compiling import compile_the_stages


@dataclass(frozen=True)
class Demo:
    archive: Archive
    files: Path
    validations: list[ValidationSummary]
    monitoring: MonitoringSummary


def build_demo(
    archive: ArchiveLike = "demo-archive", campaign: Campaign | None = None, *, progress: Progress = silent
) -> Demo:
    """Write a simulated campaign as files, and run every stage on them. The stages see nothing but those files."""
    archive = Archive(archive)
    if archive.exists and archive.holds_real_data():
        raise ObscalcError(
            f"{archive.folder} holds real data, which simulated data must not mix with. Give another --archive."
        )
    with kept_processes(meanwhile=compile_the_stages):
        return _build(archive, campaign, progress)


def _build(archive: Archive, campaign: Campaign | None, progress: Progress) -> Demo:
    files = archive.folder / "simulated-files"
    try:
        files.mkdir(parents=True, exist_ok=True)
        first_year, *later_years = (campaign or simulate(progress=progress)).write(files)
    except OSError as error:
        raise ObscalcError(f"The demo could not write to {files}: {error.strerror}.") from None

    def read(folders: list[Path]) -> None:
        if folders and (refused := ingest(archive, folders, progress=progress).refused):
            raise ObscalcError(f"{refused[0].name}: {refused[0].problem}")

    # Tuned on the first year's model columns, so that the sondes and the later years are independent of the tuning.
    read([first_year])
    engine.tune(archive, "nwp", "demo", holdout=0.2, progress=progress)
    engine.experiment(archive, "demo", most_scenes=15, progress=progress)
    engine.make_subspaces(archive, "demo", counts=(30, 40), progress=progress)
    read(later_years)
    engine.collocate(archive, progress=progress)
    engine.retrieve(archive, "demo", "tuned", progress=progress)
    engine.retrieve(archive, "demo", "eof", method="eof", progress=progress)
    engine.score_adequacy(archive, "demo", reference="sonde", progress=progress)
    tests = ("tuned", "eof", product.SOURCE, "simulated-nwp")
    validations = [engine.validate(archive, test, "sonde", progress=progress) for test in tests]
    engine.assess(archive, "tuned", sites=[SITES[0].name], progress=progress)
    engine.assess(
        archive,
        product.SOURCE,
        sites=[site.name for site in SITES[::2]],
        last_day=product.CHANGE_DAY.date() - timedelta(days=1),
        progress=progress,
    )
    return Demo(archive, files, validations, engine.monitor(archive, progress=progress))
