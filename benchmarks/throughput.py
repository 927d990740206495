"""Each stage as a command, from archive to archive, beside the first release on the same files. All is simulated.

python benchmarks/throughput.py [DATA] [--spectra N]

DATA has EUMETSAT's eigenvector files, and the real ascents of the cloudy mix. Without it the mix is left out, and the
signal space is made of the spectra's own noise, so that reconstructed radiances fit badly.

Each stage runs on N spectra and on a tenth of them. A command's time includes its start; a rate is the added spectra
over the added time. It fails if the two releases disagree on clear sea, or on the clear scenes of the mix.
"""

import argparse
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from workload import Release, cloudy_files, sea_files, tuning_files

RETRIEVE = "retrieve --tuning t --regression eof"
# Retrieval comes first, so that it pays for the cloud screen, whose verdicts the later stages then have.
ON_CLEAR_SEA = {
    "ingest of tables": "ingest {files}",
    "collocate": "collocate",
    "retrieve": f"{RETRIEVE} --name oe",
    "retrieve, reconstructed": f"{RETRIEVE} --subspaces s --name reconstructed",
    "retrieve, EOF": f"{RETRIEVE} --method eof --name eof",
    "daily OBS−CALC and monitor": "monitor",
    "adequacy": "adequacy --tuning t",
    "validate": "validate --test oe --reference nwp",
    "tune": "tune --reference nwp --scenes all --name again",
    "verify": "verify",
    "compact": "compact",
}
# The first release has no screen, so these are for the present one alone.
EOF_FIRST = {
    "": "ingest {files}",
    "retrieve, EOF, with the screen": ON_CLEAR_SEA["retrieve, EOF"],
    "retrieve, screened before": ON_CLEAR_SEA["retrieve"],
    "retrieve, screened before, with ozone": f"{RETRIEVE} --ozone --name ozone",
}
ON_THE_MIX = {"": "ingest {files}", "retrieve, cloudy land": ON_CLEAR_SEA["retrieve"]}


@dataclass
class Answer:
    """A number for each scene or channel that both releases should give nearly alike."""

    sql: str
    most_rms: float


def at_500_hpa(name):
    return f"""
        SELECT fov_id AS key, value_at(pressure_hpa, temperature_k, 500) AS value FROM profile_levels
        JOIN (SELECT profile_id, fov_id FROM retrievals WHERE source = '{name}' AND quality = 'good') USING (profile_id)
        GROUP BY fov_id
    """


# The releases' priors and forward models differ. At 500 hPa each is about 0.6 K from the truth over sea, and 1 K by
# regression or over land.
OF_CLEAR_SEA = {
    "retrieve, K": Answer(at_500_hpa("oe"), 0.6),
    "reconstructed, K": Answer(at_500_hpa("reconstructed"), 0.6),
    "EOF, K": Answer(at_500_hpa("eof"), 1.0),
    "validation's bias, K": Answer(
        "SELECT pressure_hpa AS key, sum(n * bias) / sum(n) AS value FROM validation_statistics "
        "WHERE variable = 'temperature' AND site IS NULL AND pressure_hpa BETWEEN 100 AND 850 GROUP BY ALL",
        0.2,
    ),
    # Their water vapour continua differ by up to 0.4 K in the window.
    "OBS−CALC, K": Answer("SELECT channel AS key, avg(mean_k) AS value FROM departure_days GROUP BY ALL", 0.2),
    # Not the score, which is over a retrieval error that their priors make different. Departures spread by 0.7 K.
    "adequacy's departure, K": Answer(
        "SELECT fov_id AS key, avg(departure) AS value FROM adequacy_levels "
        "WHERE variable = 'temperature' AND pressure_hpa BETWEEN 490 AND 500 GROUP BY ALL",
        0.3,
    ),
}
OF_THE_MIX = {"retrieve over land, K": Answer(at_500_hpa("oe"), 1.0)}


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
    rows, agreed = [], []
    for size in (count // 10, count):
        sea = sea_files(folder / f"sea{size}", size)
        workloads = [(sea, ON_CLEAR_SEA, OF_CLEAR_SEA), (sea, EOF_FIRST, {})]
        if data:
            workloads.append((cloudy_files(folder / f"mix{size}", size, data), ON_THE_MIX, OF_THE_MIX))
        for files, stages, answers in workloads:
            found = {}
            for name in releases if answers else ["now"]:
                archive = Path(shutil.copytree(starts[name], folder / "timed"))
                for stage, command in stages.items():
                    cost = releases[name].run(archive, *command.format(files=files).split())
                    rows.append({"stage": stage, "release": name, "size": size, "s": cost.seconds, "MB": cost.peak_mb})
                    print(f"{size:,} spectra, {name}, {stage or 'ingest'}: {cost.seconds:.1f} s", file=sys.stderr)
                found[name] = {what: releases[name].query(archive, each.sql) for what, each in answers.items()}
                shutil.rmtree(archive)
            agreed += [agree(what, each, found["now"][what], found["released"][what]) for what, each in answers.items()]
    report(pd.DataFrame(rows).query("stage != ''"), count)
    return all(agreed)


def agree(what, answer, now, released):
    both = now.merge(released, on="key").dropna()
    rms = ((both["value_x"] - both["value_y"]) ** 2).mean() ** 0.5
    agrees = len(both) > len(now) / 2 and rms < answer.most_rms
    print(f"{what}: the releases {'agree' if agrees else 'DISAGREE'}, to {rms:.2f} RMS over {len(both):,} values.")
    return agrees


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
    parser.add_argument("--spectra", type=int, default=10_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(Path(name), given.data, given.spectra))
