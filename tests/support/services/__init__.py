"""Stand-ins on the loopback for IGRA, EUMETSAT's Data Store and the Climate Data Store. All their data are made up."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from . import climate_data_store, data_store, igra


@contextmanager
def running(home):
    """All three, with every client pointed at them, and an account for each in the files under `home`."""
    with ExitStack() as stack:
        services = SimpleNamespace(
            igra=stack.enter_context(igra.Igra()),
            eumetsat=stack.enter_context(data_store.DataStore()),
            cds=stack.enter_context(climate_data_store.ClimateDataStore()),
            eumetsat_credentials=home / ".eumdac/credentials",
            cds_credentials=home / ".cdsapirc",
        )
        services.eumetsat_credentials.parent.mkdir(parents=True)
        services.eumetsat_credentials.write_text(f"{data_store.KEY},{data_store.SECRET}")
        services.cds_credentials.write_text(f"url: {services.cds.url}/api\nkey: {climate_data_store.KEY}\n")
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("OBSCALC_IGRA_URL", services.igra.url)
        patch.setenv("OBSCALC_EUMETSAT_URL", services.eumetsat.url)
        patch.setenv("EUMDAC_CONFIG_DIR", str(services.eumetsat_credentials.parent))
        patch.setenv("CDSAPI_RC", str(services.cds_credentials))
        yield services
