"""What the engine finds in the demo, beside what was planted. All of it is simulated.

python benchmarks/demo_truth.py [ARCHIVE]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from obscalc.cli.monitoring import report_alerts
from obscalc.demo import build_demo
from obscalc.demo.campaign import simulate
from obscalc.demo.instrument import planted_bias_k

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.demo_truth import temperature_rms_k

QUERIES = (
    "SELECT platform, median(slope_per_year) FROM trends WHERE channel > 7200 GROUP BY ALL ORDER BY ALL",
    "SELECT test, median(noise_sd), median(spatial_sd) FROM error_budgets WHERE variable = 'temperature' GROUP BY ALL",
    "SELECT sonde_type, variable, avg(adequate::INT) FROM adequacy_scores JOIN profiles USING (profile_id) GROUP BY "
    "ALL",
    "SELECT command, round(sum(epoch(finished - started))) AS seconds FROM runs GROUP BY ALL ORDER BY min(run_id)",
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        demo = build_demo(sys.argv[1] if sys.argv[1:] else folder, campaign := simulate())
        print(f"Built in {time.perf_counter() - started:.0f} s")
        for platform, rows in demo.archive.query("FROM tuning_channels WHERE used").groupby("platform"):
            planted_k = planted_bias_k(platform)[rows["channel"] - 1]
            size_k, error_k = (np.sqrt(np.mean(k**2)) for k in (planted_k, rows["bias_k"] - planted_k))
            print(f"{platform}: a planted bias of {size_k:.2f} K RMS is found to {error_k:.2f} K RMS")
        print("Temperature against the truth at 100-900 hPa, K RMS:", temperature_rms_k(demo.archive, campaign))
        report_alerts(demo.monitoring)
        print(demo.monitoring.alerts.query("not is_open")[["kind", "test", "site", "time", "size"]].to_string())
        for query in QUERIES:
            print(demo.archive.query(query).to_string(index=False))
