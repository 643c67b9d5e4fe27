"""Runs over several hosts. Each has its own network, name, processes and shared memory.

They are namespaces that the test makes, joined only to each other and to the launcher's.
"""

import os
import shutil
import signal
from contextlib import ExitStack

import pytest

from mpiapp import load
from mpiapp.store.lock import owners
from tests.cluster import processes
from tests.cluster.processes import MPIAPP, call, ended, mpiexec, rigged, started, wait_until
from tests.store.runs import stored

pytestmark = [pytest.mark.mpi, pytest.mark.slow]

ADDRESSES = {"login": "192.0.2.1", "east": "192.0.2.2", "west": "192.0.2.3", "north": "192.0.2.4"}
TOOLS = {"PATH": f"{os.environ['PATH']}:/usr/sbin"}

# Stands in for ssh, which ends with 255 when a host is lost. It passes on the environment, as a
# user's login script would set it up.
SSH = """\
#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$(cat "$(dirname "$0")/$1.pid")
shift
nsenter --target "$host" --net --uts --mount --ipc --pid sh -c "$*" || exit 255
"""


class Network:
    def __init__(self, home, stack):
        self._home, self._stack, self._pids = home, stack, {}
        (home / "hosts").write_text(
            "127.0.0.1 localhost\n" + "".join(f"{at} {name}\n" for name, at in ADDRESSES.items())
        )
        (home / "ssh").write_text(SSH)
        (home / "ssh").chmod(0o755)
        # The launcher's host shares our process table, so that it can find the others.
        self._boot("login", [])
        # A bridge without an address of its own takes that of a port, and loses it with that host.
        self._on("login", "ip link add name eth0 address 02:00:00:00:00:01 type bridge")
        for name in list(ADDRESSES)[1:]:
            self._boot(name, ["--ipc", "--pid", "--mount-proc"])
            cable = f"ip link add name {name} type veth peer name eth0 netns {self._pids[name]}"
            self._on("login", f"{cable}; ip link set dev {name} master eth0 up")
        for name, address in ADDRESSES.items():
            self._on(name, f"ip address add {address}/24 dev eth0; ip link set dev eth0 up")

    def _inside(self, name):
        return ["nsenter", "--target", str(self._pids[name]), "--net", "--uts", "--mount"]

    def _on(self, name, script):
        done = call([*self._inside(name), "sh", "-ec", script], TOOLS)
        assert done.returncode == 0, done

    def _boot(self, name, spaces):
        script = f"""
            hostname {name}
            mount --bind {self._home}/hosts /etc/hosts
            mount -t tmpfs none /dev/shm
            ip link set lo up
            echo up
            exec sleep infinity
        """
        spaces = ["--net", "--uts", "--mount", "--kill-child", *spaces]
        host = self._stack.enter_context(started(["unshare", *spaces, "sh", "-ec", script], TOOLS))
        if not host.stdout.readline():
            pytest.skip(f"cannot make network namespaces: {ended(host).stderr}")
        [self._pids[name]] = processes.descendants(host.pid)
        (self._home / f"{name}.pid").write_text(str(self._pids[name]))

    def command(self, hosts, program, job, folder, *options):
        ssh, names = self._home / "ssh", ",".join(hosts)
        remote = ["-launcher", "ssh", "-launcher-exec", ssh, "-iface", "eth0", "-hosts", names]
        if processes.is_open_mpi():
            remote = ["--mca", "plm_rsh_agent", ssh, "--mca", "plm_rsh_no_tree_spawn", "1"]
            remote += ["--mca", "btl", "self,tcp", "--host", names]
        login = self._inside("login")
        launch = ["env", "UCX_TLS=tcp,self", "FI_PROVIDER=tcp", *mpiexec(len(hosts)), *remote]
        return [*login, *launch, *program, "run", job, "--out", folder, "--no-analysis", *options]

    def kill(self, name):
        os.kill(self._pids[name], signal.SIGKILL)  # With its first process go all others.


@pytest.fixture
def network(tmp_path_factory):
    if not all(shutil.which(tool, path=TOOLS["PATH"]) for tool in ("unshare", "nsenter", "ip")):
        pytest.skip("needs unshare, nsenter and ip (Debian: util-linux iproute2)")
    with ExitStack() as stack:
        yield Network(tmp_path_factory.mktemp("network"), stack)


def test_two_hosts_store_the_bits_of_one(network, job, expected, tmp_path):
    done = call(network.command(["east", "west"], MPIAPP, job, tmp_path))
    assert done.returncode == 0, done
    assert load(tmp_path).provenance["ranks"] == 2
    assert stored(tmp_path) == expected


def test_a_run_resumes_after_the_host_of_its_owner_died(network, job, expected, tmp_path):
    first = ["east", "west"], rigged("endless"), job, tmp_path, "--checkpoint-every=0.2"
    with started(network.command(*first)) as process:
        wait_until(lambda: len(processes.states(tmp_path)) == 2, process)
        [owner] = owners(tmp_path)
        assert owner.details["host"] == "east"
        network.kill("east")
        ended(process)  # Open MPI's launcher sometimes exits with 0 after it has lost a host.

    done = call(network.command(["west", "north"], rigged("impatient"), job, tmp_path))
    assert done.returncode == 0, done
    assert "on east still runs" in done.stdout
    assert "2 begun) on 2 ranks" in done.stdout
    assert stored(tmp_path) == expected
