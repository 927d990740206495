"""Collocation and validation at their usual size and at ten times that, as commands. All is simulated.

python benchmarks/many_pairs.py [collocation] [validation] [full-rate]

Collocation is of one day and of ten, each of 1.3 million footprints and 1,500 launches. Validation is of 20,000 and
200,000 Level 2 profiles, which have no kernels, against model columns. `full-rate` runs only if it is named: it
validates a whole day's Level 2, against columns and against sondes. It fails if time grows faster than the input, or
if the processes together take over 2 GB.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from swaths import DAY, LINES, iasi, launches, report, swath, write_level_2, write_profiles, write_spectra
from workload import Release

MOST_MB = 2000
LINES_IN_A_FILE = 765
run = Release.present().run


def collocation(folder, days):
    for day in pd.date_range(DAY, periods=days):
        sondes = launches(day)
        write_spectra(folder / f"spectra {day:%F}", swath(day))
        write_profiles(folder / f"sondes {day:%F}", sondes.assign(site=f"{day:%d}-" + sondes.index.astype(str)))
    run(folder / "archive", "ingest", *sorted(folder.iterdir()))
    cost = run(folder / "archive", "collocate")
    report(f"collocate, {days * LINES * 120:,} footprints", days * LINES * 120, cost)
    return [cost]


def validation(folder, lines, references=("nwp",)):
    """Every pixel has a column in range, and a few have a sonde."""
    for first in range(0, lines, LINES_IN_A_FILE):
        write_level_2(folder / f"level 2 {first:05d}", range(first, min(first + LINES_IN_A_FILE, lines)))
    hours = pd.DataFrame({"time": pd.date_range(iasi.START, periods=lines * 8 // 3600 + 2, freq="h")})
    places = pd.DataFrame({"latitude": iasi.LATITUDE[::8], "longitude": iasi.LONGITUDE[::8]})
    write_profiles(folder / "columns", hours.merge(places, how="cross"), kind="nwp")
    write_profiles(folder / "sondes", hours[::12].merge(places[:1], how="cross"), site="a")
    run(folder / "archive", "ingest", *sorted(folder.iterdir()), "--simulated")
    costs = []
    for reference in references:
        costs.append(run(folder / "archive", "validate", "--test", "iasi-l2-fg", "--reference", reference))
        report(f"validate, {120 * lines:,} profiles, {reference}", 120 * lines, costs[-1])
    return costs


def costs_of(work, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return work(Path(folder), *arguments)


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["collocation", "validation"]
    faults, costs = [], []
    for name, work, usual in (("collocation", collocation, 1), ("validation", validation, 167)):
        if name in chosen:
            [small], [large] = costs_of(work, usual), costs_of(work, 10 * usual)
            costs += [small, large]
            faults += [f"The time of {name} grows faster than its input."] * (large.seconds > 10 * small.seconds)
    if "full-rate" in chosen:
        costs += costs_of(validation, LINES, ("sonde", "nwp"))
    faults += [f"A command took {cost.peak_mb:,.0f} MB." for cost in costs if cost.peak_mb > MOST_MB]
    sys.exit(" ".join(faults) or None)
