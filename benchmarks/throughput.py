"""Each stage as a command, from archive to archive, beside the first release on the same files. All is simulated.

python benchmarks/throughput.py [DATA] [--spectra N]

DATA has EUMETSAT's eigenvector files, and the real ascents of the cloudy mix. Without it the mix is left out, and the
signal space is made of the spectra's own noise, so that reconstructed radiances fit badly.

Each stage runs on N spectra and on a tenth of them. A command's time includes its start; a rate is the added spectra
over the added time. It fails if the two releases' retrievals of clear sea disagree.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
from workload import Release, cloudy_files, sea_files, tuning_files

# Retrieval comes first, so that it pays for the cloud screen, whose verdicts the later stages then have.
ON_CLEAR_SEA = {
    "ingest of tables": "ingest {files}",
    "collocate": "collocate",
    "retrieve": "retrieve --tuning t --regression eof --name oe",
    "retrieve, reconstructed": "retrieve --tuning t --regression eof --subspaces s --name reconstructed",
    "retrieve, EOF": "retrieve --tuning t --regression eof --method eof --name eof",
    "daily OBS−CALC and monitor": "monitor",
    "adequacy": "adequacy --tuning t",
    "validate": "validate --test oe --reference nwp",
    "tune": "tune --reference nwp --scenes all --name again",
    "verify": "verify",
    "compact": "compact",
}
ON_THE_MIX = {"ingest of the mix": "ingest {files}", "retrieve, cloudy land": ON_CLEAR_SEA["retrieve"]}
AT_500_HPA = """
SELECT time, value_at(pressure_hpa, temperature_k, 500) AS kelvin FROM profiles JOIN profile_levels USING (profile_id)
WHERE source = 'oe' GROUP BY profile_id, time ORDER BY time
"""
# Their priors and forward models differ. Each is about 0.6 K from the truth there.
MOST_RMS_K = 0.6


def tuned(release, folder, files, data):
    """An archive with a tuning, a regression and subspaces, to be copied for each run."""
    eigenvectors = (
        [each for path in sorted(data.rglob("IASI_EV[12]_*")) for each in ("--eigenvectors", path)] if data else []
    )
    release.run(folder, "ingest", files)
    release.run(folder, "tune", "--reference", "nwp", "--scenes", "all", "--name", "t")
    release.run(folder, "train-eof", "--tuning", "t", "--name", "eof")
    release.run(folder, "subspaces", "--name", "s", *eigenvectors)
    for stage, command in ON_CLEAR_SEA.items():  # which also compiles what they need
        if stage.startswith(("retrieve", "adequacy")):
            release.run(folder, *command.split())
    return folder


def main(folder, data, count):
    releases = {"now": Release.present(), "released": Release.first(folder / "released")}
    to_tune_on = tuning_files(folder / "tuning")
    starts = {name: tuned(each, folder / f"tuned {name}", to_tune_on, data) for name, each in releases.items()}
    rows = []
    for size in (count // 10, count):
        workloads = [(sea_files(folder / f"sea{size}", size), ON_CLEAR_SEA)]
        if data:
            workloads.append((cloudy_files(folder / f"mix{size}", size, data), ON_THE_MIX))
        for files, stages in workloads:
            found = []
            for name, release in releases.items():
                archive = Path(shutil.copytree(starts[name], folder / "timed"))
                for stage, command in stages.items():
                    cost = release.run(archive, *command.format(files=files).split())
                    rows.append({"stage": stage, "release": name, "size": size, "s": cost.seconds, "MB": cost.peak_mb})
                    print(f"{size:,} spectra, {name}, {stage}: {cost.seconds:.1f} s", file=sys.stderr, flush=True)
                found.append(release.query(archive, AT_500_HPA)["kelvin"])
                shutil.rmtree(archive)
            if stages is ON_CLEAR_SEA:
                rms_k = ((found[0] - found[1]) ** 2).mean(skipna=False) ** 0.5
                print(f"The releases differ by {rms_k:.2f} K RMS at 500 hPa.", file=sys.stderr)
                assert rms_k < MOST_RMS_K
    report(pd.DataFrame(rows), count)


def report(costs, count):
    seconds = costs.pivot_table("s", "stage", ["release", "size"], sort=False)
    table = {}
    for name in ("now", "released"):
        added_s = seconds[name, count] - seconds[name, count // 10]
        table[f"{name}, s"] = seconds[name, count]
        table[f"{name}, a second"] = (count - count // 10) / added_s.where(added_s > 0.5)  # less is the start's noise
    table["times as fast"] = table["released, s"] / table["now, s"]
    table["beyond the start"] = table["now, a second"] / table["released, a second"]
    table["MB"] = costs.query("release == 'now'").groupby("stage")["MB"].max()
    print(f"{count:,} spectra:", pd.DataFrame(table).loc[seconds.index].round(1).to_string(na_rep="-"), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--spectra", type=int, default=20_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), given.data, given.spectra)
