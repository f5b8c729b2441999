import os
import secrets
import signal
import socket
import subprocess
import time

from playwright.sync_api import expect

from book._ext import ROOT, browser


def test_make_lab_opens_a_page_as_a_notebook_on_a_double_click(chromium, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token={token} "
        "--LabApp.extension_manager=readonly"
    )
    environment = {**os.environ, "JUPYTER_CONFIG_DIR": tmp_path, "JUPYTER_DATA_DIR": tmp_path}
    log = tmp_path / "log"
    with log.open("w") as output:
        server = subprocess.Popen(
            ["make", "lab", f"LAB_OPTIONS={options}"],
            cwd=ROOT,
            env=environment,
            stderr=output,
            start_new_session=True,
        )
    try:
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        page = chromium.new_page(viewport=browser.DESKTOP)
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{port}/?token={token}")
        page.locator(".jp-Launcher").wait_for()
        page.locator(".jp-DirListing-item", has_text="introduction.md").dblclick()
        expect(page.locator(".jp-Notebook")).to_contain_text("import qlib", timeout=120_000)
        page.close()
    finally:
        os.killpg(server.pid, signal.SIGKILL)  # a gentler stop can hang while a kernel starts
        server.wait()
