"""Each stage as a command, from archive to archive, at a usual size and at ten times that. All of it is simulated.

python benchmarks/throughput.py [DATA]

DATA has EUMETSAT's eigenvector files. Without them the signal space is made of the spectra's own noise, so
reconstructed radiances fit badly and are retrieved twice.

A command's time includes its start. The last column leaves that out: the added spectra over the added time.
"""

import sys
import tempfile
from pathlib import Path

from workload import OBSCALC, cost_of, spectra_archive

from obscalc import engine
from obscalc.sql import Archive

USUAL_SPECTRA = 2000
STAGES = {
    "ingest of tables": "ingest {inputs}",
    "collocate": "collocate",
    "tune": "tune --reference nwp --scenes all --name t",
    "retrieve": "retrieve --tuning t --regression eof --name oe",
    "retrieve, reconstructed": "retrieve --tuning t --regression eof --subspaces s --name reconstructed",
    "retrieve, EOF": "retrieve --tuning t --regression eof --method eof --name eof",
    "daily OBS−CALC and monitor": "monitor",
    "adequacy": "adequacy --tuning t",
    "validate": "validate --test oe --reference nwp",
    "verify": "verify",
    "compact": "compact",
}


def costs(folder, count):
    spectra_archive(folder, count)
    archive, found = Archive(folder / "timed"), {}
    for name, command in STAGES.items():
        if name == "retrieve":
            engine.train_eof(archive, "t", "eof")
            files = [path for data in sys.argv[1:] for path in sorted(Path(data).rglob("IASI_EV[12]_*"))]
            engine.make_subspaces(archive, "s", eigenvectors=files)
        arguments = command.format(inputs=folder / "inputs").split()
        found[name] = cost = cost_of(OBSCALC, *arguments, "--archive", archive.folder)
        print(f"{count:,} spectra, {name}: {cost.seconds:.1f} s. {cost.output.splitlines()[-1]}", file=sys.stderr)
    return archive, found


if __name__ == "__main__":
    count = USUAL_SPECTRA
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (_, usual), (archive, large) = (costs(folder / str(size), size) for size in (count, 10 * count))
        print(f"{'':28}{count:>9,} spectra{10 * count:>9,} spectra   a second   beyond the start")
        for stage, small in usual.items():
            both, added_s = (small, large[stage]), large[stage].seconds - small.seconds
            added_rate = f"{9 * count / added_s:,.0f}" if added_s > 0.5 else "-"  # less is lost in the start's noise
            print(
                f"{stage:28}{''.join(f'{each.seconds:7.1f} s{each.peak_mb:5.0f} MB' for each in both)}"
                f"{10 * count / large[stage].seconds:11,.0f}{added_rate:>11}"
            )
        sizes = "SELECT table_name, names, round(sum(bytes) / sum(rows) / 1000, 2) AS kb_a_row FROM catalogue.files "
        sizes += "LEFT JOIN versions ON version_id = version_ids[1] WHERE bytes > 1e6 GROUP BY ALL ORDER BY ALL"
        print(archive.query(sizes).to_string(index=False))
        for title, *command in (
            ("--help", "--help"),
            ("A small query", "sql", "SELECT count(*) FROM retrievals", "--archive", archive.folder),
        ):
            print(f"{title}: {min(cost_of(OBSCALC, *command).seconds for _ in range(5)):.2f} s")
