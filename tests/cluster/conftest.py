import pytest

from tests.store.runs import RICH, run, stored, write_job


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    return write_job(tmp_path_factory.mktemp("job"), RICH)


@pytest.fixture(scope="session")
def expected(job):
    """What one unbroken process stores. Making it also fills the cache of compiled kernels."""
    return stored(run(job, job.parent / "unbroken"))
