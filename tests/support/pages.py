"""A page of the dashboard, run without a browser."""

from pathlib import Path

from streamlit.testing.v1 import AppTest

from obscalc import dashboard

APP = Path(dashboard.__file__).with_name("app.py").read_text("utf-8")


def opened(monkeypatch, archive, page, **choices):
    monkeypatch.setenv("OBSCALC_ARCHIVE", str(archive.folder))
    app = AppTest.from_string(APP.replace('name == "overview"', f'name == "{page}"'), default_timeout=120)
    app.query_params.update(choices)
    assert not app.run().exception
    return app
