import itertools
import logging
import uuid

import dask
import fsspec
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings

import sweep
from testbed.processes import Processes
from testbed.s3 import Mock, environment

# Seeded and quick. No deadline, since a first call may compile.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """A real scheduler and worker on loopback, inside the test process."""
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),  # as on our own clusters
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def run(client, tmp_path):
    """Run a study into `out`, by default a new store, and load it."""
    names = (tmp_path / f"{number}.zarr" for number in itertools.count())

    def run(study, out=None, **options):
        return sweep.run(study, out or next(names), client=client, progress=False, **options).load()

    return run


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()


@pytest.fixture(scope="session")
def s3_mock():
    mock = Mock()
    with pytest.MonkeyPatch.context() as patch:
        for key, value in environment(mock.port).items():
            patch.setenv(key, value)
        yield mock
    mock.stop()


@pytest.fixture
def s3(s3_mock):
    return fsspec.filesystem("s3", use_listings_cache=False)


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"
