import pytest

from mpiapp.cluster.launcher import Library, foreign_launcher, launcher, mismatch
from mpiapp.cluster.world import mpi_libraries
from mpiapp.commands import doctor


def mpich(options):
    return Library(f"MPICH Version:      4.2.0\nMPICH configure:    --prefix=/usr {options}\n")


MPICH, OPEN_MPI = mpich("--with-pm=hydra"), Library("Open MPI v5.0.11, package: Open MPI")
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
    assert not mismatch(launcher(environment), tasks, MPICH)
    assert f"started {tasks} processes" in mismatch(launcher(environment), 1, MPICH)


@pytest.mark.parametrize("environment", [{}, BATCH_SHELL, STEP | {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_shell_is_no_launcher(environment):
    assert launcher(environment) is None


def test_a_launcher_that_gives_only_the_rank():
    assert not mismatch(launcher({"PMIX_RANK": "3"}), 4, OPEN_MPI)
    assert "--mpi=pmix" in mismatch(launcher({"PMIX_RANK": "3"}), 1, OPEN_MPI)


def test_open_mpis_launcher_is_foreign_to_an_mpich_without_pmix():
    started = launcher({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"})
    assert "mpiapp doctor" in foreign_launcher(started, MPICH)
    assert not foreign_launcher(started, mpich("--with-pmix=/usr"))
    assert not foreign_launcher(started, OPEN_MPI)
    assert not foreign_launcher(launcher(STEP), MPICH)


@pytest.mark.parametrize(
    ("options", "plugin"),
    [
        ("--with-pmix=/usr/lib/pmix2", "pmix"),
        ("--with-pmix --enable-shared", "pmix"),
        ("--with-pmi=pmix", "pmix"),
        ("--without-pmix", "pmi2"),
        ("--with-pmix=no", "pmi2"),
        ("--with-hwloc=/opt/pmix-stack", "pmi2"),
    ],
)
def test_an_mpich_gets_the_srun_plugin_that_it_was_built_for(options, plugin, monkeypatch, capsys):
    assert f"--mpi={plugin}`" in mismatch(launcher(STEP), 1, mpich(options))
    monkeypatch.setattr(doctor, "mpi_library", lambda: mpich(options))
    doctor.doctor()
    assert f"Under SLURM   srun --mpi={plugin}\n" in capsys.readouterr().out


CRAY = Library("MPI VERSION    : CRAY MPICH version 8.1.25.17 (ANL base 3.4a2)\nMPI BUILD INFO")
INTEL = Library("Intel(R) MPI Library 2021.11 for Linux* OS\n")


@pytest.mark.parametrize(
    ("library", "pmi_library", "command", "advice"),
    [
        (CRAY, "", "srun", "--mpi=cray_shasta"),
        (INTEL, "", "srun", "I_MPI_PMI_LIBRARY"),
        (INTEL, "/usr/lib64/libpmi.so", "srun", "I_MPI_PMI_LIBRARY"),
        (INTEL, "/usr/lib64/libpmi2.so", "srun --mpi=pmi2", "I_MPI_PMI_LIBRARY"),
    ],
)
def test_a_vendors_mpi_keeps_the_sites_plugin(library, pmi_library, command, advice, monkeypatch):
    monkeypatch.setenv("I_MPI_PMI_LIBRARY", pmi_library)
    assert library.srun == command
    assert advice in mismatch(launcher(STEP), 1, library)


def test_two_mpi_libraries_in_one_process_are_told_from_one_with_helpers():
    def maps(*paths):
        return "".join(f"7f00-7f01 r-xp 00000000 fe:00 123    {path}\n" for path in paths)

    site = "/usr/lib/libmpi.so.40.30.4"
    helpers = "/usr/lib/libmpi_cxx.so.40", "/usr/lib/libmpi_mpifh.so.40", "/x/MPI.openmpi.so"
    assert mpi_libraries(maps(site, site, *helpers)) == [site]
    assert len(mpi_libraries(maps(site, "/my env/lib/libmpi.so.12"))) == 2
