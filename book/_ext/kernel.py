"""Run one notebook in a fresh Jupyter kernel."""

import os
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode

ENVIRONMENT = {
    "QLIB_BOOK": "1",  # figures as SVG and PDF
    "QLIB_PROGRESS": "0",
    # Pages run side by side, and a threaded BLAS may add in a different order each time.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}


def run(
    notebook: NotebookNode, folder: Path, timeout: int, environment: Mapping[str, str]
) -> dict[str, Any]:
    """Execute the notebook in place, in `folder`, and return facts about the run."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as sockets:
        # With no kernel folders to search, "python3" is this interpreter and no other.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if sys.platform != "win32":  # kernels that start together can pick the same TCP port
            manager.transport, manager.ip = "ipc", f"{sockets}/k"
        client = NotebookClient(
            notebook,
            km=manager,
            timeout=timeout,
            record_timing=False,
            extra_arguments=["--HistoryManager.enabled=False", "--colors=nocolor"],
        )
        client.execute(
            cwd=folder, env={**os.environ, **ENVIRONMENT, **environment}, cleanup_kc=True
        )
    return {"execution_seconds": time.perf_counter() - start}
