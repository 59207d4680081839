"""Run a real Grid Engine with one host, in private namespaces whose only network is loopback."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.compute.cluster.harness import PATIENCE, until

NAMESPACES = ["--mount", "--net", "--uts", "--pid"]


def why_unavailable():
    """Return the reason that Grid Engine cannot be started here, or None if it can."""
    if missing := [name for name in ("sge_qmaster", "sge_execd", "unshare", "nsenter", "ip") if not shutil.which(name)]:
        return f"no {missing[0]}"
    if not Path("/usr/share/gridengine/scripts/init_cluster").exists():
        return "this Grid Engine is not Debian's"
    if subprocess.run(["unshare", *NAMESPACES, "--fork", "--mount-proc", "true"], capture_output=True).returncode:
        return "cannot make namespaces"
    return None


@contextmanager
def running(folder):
    """Start Grid Engine, and provide the words that run a command beside it. Its log goes to `folder`."""
    script, log = Path(__file__).with_suffix(".sh"), folder / "grid-engine.log"
    command = ["unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc", "bash", script]
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, env={"PATH": os.environ["PATH"]}, stdin=subprocess.PIPE, stdout=output, stderr=output
        ) as unshare,
    ):
        try:
            until(lambda: "ready" in log.read_text().splitlines() or unshare.poll() is not None, "Grid Engine")
            assert unshare.poll() is None, log.read_text()
            [first] = psutil.Process(unshare.pid).children()
            yield ["nsenter", f"--target={first.pid}", *NAMESPACES]
            unshare.communicate(timeout=PATIENCE)  # closes its input, and waits until all inside have ended
        finally:
            unshare.kill()
