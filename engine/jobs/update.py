"""`obscalc update`, after its ingest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...progress import Progress, silent
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.snapshot import Snapshot
from ...sql.transaction import Transaction
from . import collocate, departures, monitor, validate
from .collocate import NoMatchups
from .derive import derive
from .references import has_profiles_of_kind
from .retrieve import SUBJECTS, retrieve, update_retrieval
from .score_adequacy import update_adequacy
from .stored_tuning import UNTUNED

_SOURCES = "SELECT DISTINCT source, kind FROM profiles WHERE kind <> 'sonde' ORDER BY ALL"


@dataclass(frozen=True)
class UpdateSummary:
    ran: list[str] = field(default_factory=list)  # the stages that had new input
    monitoring: monitor.MonitoringSummary | None = None


def update(
    archive: ArchiveLike, *, workers: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> UpdateSummary:
    """Bring every named collocation, retrieval, adequacy and validation up to date, and then monitor.

    Each keeps its recipe. No tuning and no error budget is fitted again.
    """
    archive = Archive(archive)
    chosen, ran = archive.settings, list(_set_up(archive, workers, scheduler, progress))
    with archive.write("update", progress, workers=workers, scheduler=scheduler) as transaction:

        def run(stage: Callable[..., Any], version: Version, subjects: Sequence[str], title: str) -> None:
            if transaction.changed_days(subjects, transaction.last_update(version)):
                stage(transaction, version, progress, only_new=True)
                ran.append(title)

        for kind in ("sonde", "nwp", "product"):
            version = transaction.find("collocation", kind)
            if version is None and kind != "product" and has_profiles_of_kind(transaction, kind):
                version = Version(
                    "collocation",
                    collocate.REVISION,
                    {"reference": kind} | collocate.criteria_in_force(transaction, kind, chosen),
                )
                transaction.name(version, kind)
            if version:
                run(collocate.update_collocation, version, collocate.subjects_of(version), f"collocate {kind}")
        for kind, stage, command in (
            ("retrieval", update_retrieval, "retrieve"),
            ("adequacy", update_adequacy, "score"),
        ):
            for name, version in _named(transaction, kind):
                run(stage, version, SUBJECTS, f"{command} {name}")
        for version in _validations(transaction, chosen):
            name = f"{version.settings['test']} against {version.settings['reference']}"
            run(validate.update_validation, version, validate.subjects_of(version), title := f"validate {name}")
            if transaction.column("SELECT 1 FROM stored.validation_days WHERE version_id = $id LIMIT 1", id=version.id):
                transaction.name(version, name)
            elif title in ran:
                ran[-1] += ", which has no pairs"
        summary = None
        if chosen.update.monitor:
            if series := monitor.watched_departures(transaction, chosen):
                run(departures.update_departures, series, SUBJECTS, "daily OBS−CALC")
                transaction.name(series, departures.NAME)
            before = transaction.find("monitoring", monitor.NAME)
            summary = monitor.monitored(transaction, chosen, progress)
            ran += ["monitor"] * bool(summary and (before is None or summary.version.id != before.id))
        transaction.report(len(ran), 0, ran=ran)
    return UpdateSummary(ran, summary)


def _named(snapshot: Snapshot, kind: str) -> list[tuple[str, Version]]:
    names = snapshot.column("SELECT name FROM catalogue.names WHERE kind = $kind ORDER BY name", kind=kind)
    return [(name, snapshot.require(kind, name)) for name in names]


def _set_up(archive: Archive, workers: int | None, scheduler: str | None, progress: Progress) -> Iterator[str]:
    """What the settings ask for and no name holds yet."""
    wanted = archive.settings.update
    for method in wanted.derive:
        with archive.snapshot() as snapshot:
            last = snapshot.column(
                "SELECT run_id FROM catalogue.names WHERE kind = 'derivation' AND name = $name", name=method
            )
            is_due = snapshot.changed_days(["sonde", "footprints"], max(last, default=0))
        if is_due and derive(archive, method, progress=progress).new:
            yield f"derive {method}"
    if wanted.tuning:
        with archive.snapshot() as snapshot:
            pinned = (
                None
                if wanted.tuning == UNTUNED
                else snapshot.require("tuning", wanted.tuning, "Make it with obscalc tune.").id
            )
            there = snapshot.find("retrieval", wanted.retrieval)
            has_spectra = snapshot.column("SELECT 1 FROM stored.spectra LIMIT 1")
        if has_spectra and (there is None or there.settings["tuning"] != pinned):
            retrieve(archive, wanted.tuning, wanted.retrieval, workers=workers, scheduler=scheduler, progress=progress)
            yield f"retrieve {wanted.retrieval}"


def _validations(transaction: Transaction, chosen: settings.Settings) -> Iterator[Version]:
    """The current ones, and then those of the settings, or else each source against sondes."""
    current = monitor.current_validations(transaction)
    yield from current
    wanted: Sequence[tuple[str, str]] | None = chosen.update.validations
    if wanted is None:
        reference = "sonde" if has_profiles_of_kind(transaction, "sonde") else "nwp"
        sources = (
            transaction.frame(_SOURCES).to_numpy().tolist() if has_profiles_of_kind(transaction, reference) else []
        )
        wanted = tuple((source, reference) for source, kind in sources if kind != reference)
    for test, reference in wanted:
        if not any((each.settings["test"], each.settings["reference"]) == (test, reference) for each in current):
            try:
                yield validate.validation_version(transaction, chosen, test, reference)
            except NoMatchups:
                continue
