import pytest

from mpiapp.job.build.scan import expand
from mpiapp.job.read import read_job

BASE = {"model": "zrp", "sites": 100, "density": 1, "p_left": 1, "trajectories": 32}


@pytest.fixture
def scan():
    """Expands a small ZRP scan with some keys changed. None removes a key."""
    return lambda seed=0, **keys: expand(BASE | keys, seed)


@pytest.fixture
def one(scan):
    def only(**keys):
        (spec,) = scan(**keys)
        return spec

    return only


@pytest.fixture
def job_file(tmp_path):
    def write(content, name="job.toml"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(job_file):
    return lambda content, name="job.toml": read_job(job_file(content, name))
