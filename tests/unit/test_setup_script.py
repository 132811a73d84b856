"""`scripts/setup` and the version of etcd, on a PATH where no program can install anything."""

import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/setup"
PRESENT = (
    "ovs-vswitchd mnexec iperf3 ethtool tc ifconfig ping sysctl setpriv etcdctl git openssl curl chromium"
)
NEXT_STEP = "Python 3.9 or newer is needed"  # where a run that gets past etcd ends


def run_setup(folder, mode, version, *, installed=True):
    programs = folder / "bin"
    programs.mkdir()
    for name in ("dirname", "grep", "env", "mv"):
        (programs / name).symlink_to(shutil.which(name))
    scripts = {
        **dict.fromkeys(PRESENT.split(), ""),
        "etcd" if installed else "etcd.deb": f"echo 'etcd Version: {version}'; echo 'Go Version: go1.1'",
        "apt-get": f'case "$*" in *etcd-server*) mv "{programs}/etcd.deb" "{programs}/etcd";; esac',
        "sudo": '"$@"',
        "ldconfig": "echo libatomic.so.1",
        "python3": 'test "$2" = "import ensurepip"',
    }
    for name, script in scripts.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    (folder / "scripts").mkdir()
    command = [shutil.which("bash"), shutil.copy(SCRIPT, folder / "scripts"), mode]
    return subprocess.run(command, env={"PATH": str(programs)}, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("installed", [True, False])
def test_an_old_etcd_ends_the_set_up_of_a_cluster(tmp_path, installed):
    done = run_setup(tmp_path, "--cluster", "3.3.25", installed=installed)
    assert (
        f"{tmp_path}/bin/etcd is etcd 3.3.25, which is too old: a cluster needs 3.4 or later" in done.stderr
    )
    assert done.returncode == 1 and NEXT_STEP not in done.stderr


@pytest.mark.parametrize(
    ("mode", "version", "warned"),
    [
        ("--test", "3.3.25", True),
        ("--quick", "3.3.25", False),
        ("--cluster", "3.4.0", False),
        ("--cluster", "3.10.1", False),
        ("--cluster", "4.0.0", False),
    ],
)
def test_otherwise_the_set_up_goes_on(tmp_path, mode, version, warned):
    done = run_setup(tmp_path, mode, version)
    assert ("too old" in done.stderr) == warned
    assert NEXT_STEP in done.stderr
