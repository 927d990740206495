"""Times one page of whichever obscalc is imported, in a process of its own, and prints its times and numbers as JSON.

python benchmarks/one_page.py ARCHIVE PAGE CHOICES
"""

import json
import os
import sys
import time
from pathlib import Path

from streamlit.testing.v1 import AppTest

from obscalc import dashboard
from obscalc.dashboard import data


def main(page, choices):
    script = Path(dashboard.__file__).with_name("app.py").read_text("utf-8")
    AppTest.from_string("import streamlit as st; st.text('')").run()  # Streamlit's own start, which a server has had
    app = AppTest.from_string(script.replace('== "overview"', f'== "{page}"'), default_timeout=600)
    app.query_params.update(choices)

    # Each figure offers the table that it was drawn from.
    tables, offer = {}, data.offer

    def note(table, source, name, *more):
        tables[name] = table
        offer(table, source, name, *more)

    data.offer = note
    seconds = {}
    for visit in ("cold", "warm"):
        start = time.perf_counter()
        app.run()
        seconds[visit] = time.perf_counter() - start
        assert not app.exception, app.exception
        assert not app.error, app.error
    tables |= {f"table {index}": shown.value for index, shown in enumerate(app.dataframe)}
    as_text = {
        name: table.to_json(double_precision=15, date_format="iso", orient="records") for name, table in tables.items()
    }
    print(json.dumps({"seconds": seconds, "tables": as_text}))


if __name__ == "__main__":
    os.environ["OBSCALC_ARCHIVE"] = sys.argv[1]
    main(sys.argv[2], json.loads(sys.argv[3]))
