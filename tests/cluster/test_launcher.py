import pytest

from mpiapp.cluster.launcher import foreign_launcher, launcher, mismatch
from mpiapp.cluster.world import mpi_libraries

BATCH_SHELL = {"SLURM_JOB_ID": "5", "SLURM_NTASKS": "64", "SLURM_PROCID": "0"}
STEP = BATCH_SHELL | {"SLURM_STEP_NUM_TASKS": "4"}


@pytest.mark.parametrize(
    ("environment", "tasks"),
    [
        (STEP, 4),
        (STEP | {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "0"}, 8),
        (STEP | {"PMI_SIZE": "8", "PMI_RANK": "0"}, 8),
    ],
)
def test_the_innermost_launcher_counts(environment, tasks):
    assert not mismatch(launcher(environment), tasks, "MPICH 5")
    assert f"started {tasks} processes" in mismatch(launcher(environment), 1, "MPICH 5")


@pytest.mark.parametrize("environment", [{}, BATCH_SHELL, STEP | {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_shell_is_no_launcher(environment):
    assert launcher(environment) is None


def test_a_launcher_that_gives_only_the_rank():
    assert not mismatch(launcher({"PMIX_RANK": "3"}), 4, "Open MPI v5")
    assert "--mpi=pmix" in mismatch(launcher({"PMIX_RANK": "3"}), 1, "Open MPI v5")


def test_open_mpis_launcher_is_foreign_to_an_mpich_without_pmix():
    started = launcher({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"})
    assert "mpiapp doctor" in foreign_launcher(started, "MPICH 5", "--with-pm=hydra")
    assert not foreign_launcher(started, "MPICH 5", "--with-pmix=/usr")
    assert not foreign_launcher(started, "Open MPI v4", "Open MPI v4")
    assert not foreign_launcher(launcher(STEP), "MPICH 5", "--with-pm=hydra")


def test_two_mpi_libraries_in_one_process_are_told_from_one_with_helpers():
    def maps(*paths):
        return "".join(f"7f00-7f01 r-xp 00000000 fe:00 123    {path}\n" for path in paths)

    site = "/usr/lib/libmpi.so.40.30.4"
    helpers = "/usr/lib/libmpi_cxx.so.40", "/usr/lib/libmpi_mpifh.so.40", "/x/MPI.openmpi.so"
    assert mpi_libraries(maps(site, site, *helpers)) == [site]
    assert len(mpi_libraries(maps(site, "/my env/lib/libmpi.so.12"))) == 2
