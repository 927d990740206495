"""What the engine finds in the demo, beside what was planted. All of it is simulated.

python benchmarks/demo_truth.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from obscalc.demo import build_demo
from obscalc.demo.campaign import simulate
from obscalc.demo.instrument import planted_bias_k

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.demo_truth import temperature_rms_k

BY_SITE = """
SELECT site, avg(difference) AS bias_k FROM differences
WHERE test = 'tuned' AND variable = 'temperature' AND pressure_hpa >= 100 GROUP BY site ORDER BY site
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        campaign = simulate()
        archive = build_demo(folder, campaign).archive
        for platform, rows in archive.query("FROM tuning_channels WHERE used").groupby("platform"):
            planted_k = planted_bias_k(platform)[rows["channel"] - 1]
            size_k, error_k = (np.sqrt(np.mean(k**2)) for k in (planted_k, rows["bias_k"] - planted_k))
            print(f"{platform}: a planted bias of {size_k:.2f} K RMS is found to {error_k:.2f} K RMS")
        print("Temperature against the truth at 100-900 hPa, K RMS:", temperature_rms_k(archive, campaign))
        print(archive.query(BY_SITE))
        print(archive.query("SELECT source, quality, count(*) FROM retrievals GROUP BY ALL ORDER BY ALL"))
