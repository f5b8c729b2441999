"""Start kernels as forks of one warmed-up process, which saves each page seconds of imports.

The parent never runs a page, so each kernel still starts from the same clean state.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from jupyter_client.provisioning import LocalProvisioner


class Fork:
    """As much of `subprocess.Popen` as a kernel's manager uses."""

    stdin = stdout = stderr = None

    def __init__(self, pid: int) -> None:
        self.pid = pid

    def poll(self) -> int | None:
        return None if os.path.exists(f"/proc/{self.pid}") else 0

    def wait(self) -> int:
        return 0

    def send_signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, number)


@contextmanager
def warmed_up(code: str, environment: Mapping[str, str]) -> Iterator[type[LocalProvisioner] | None]:
    """Run `code` once, and yield what starts kernels from there; None where forking is unsafe."""
    if sys.platform != "linux":
        subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=True)
        yield None
        return
    command = [sys.executable, "-P", "-m", __name__, code]
    pipe, lock = subprocess.PIPE, threading.Lock()
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as parent:
        assert parent.stdout is not None
        replies = parent.stdout
        if not replies.readline():
            raise subprocess.CalledProcessError(parent.wait(), "book_warm_up")

        class Provisioner(LocalProvisioner):
            async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
                with lock:
                    request = [cmd[cmd.index("-f") :], str(options["cwd"])]
                    print(json.dumps(request), file=parent.stdin, flush=True)
                    fork = Fork(int(replies.readline()))
                vars(self).update(process=fork, pid=fork.pid, pgid=fork.pid)
                return self.connection_info

        yield Provisioner


def serve(code: str) -> None:
    """Warm up, then fork a kernel for each line of input and answer with its process id."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    os.environ["JPY_PARENT_PID"] = str(os.getpid())  # a kernel ends when this process does
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # as a kernel sets it
    import ipykernel.debugger  # noqa: F401
    from ipykernel.kernelapp import IPKernelApp

    exec(code, {})
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then reaps finished kernels
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, file=replies, flush=True)
            continue
        arguments, folder = json.loads(line)
        replies.close()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.setsid()
        os.chdir(folder)
        IPKernelApp.launch_instance(arguments)
        os._exit(0)  # tearing down the interpreter would take longer than many pages


if __name__ == "__main__":
    serve(sys.argv[1])
