"""Serve a built site on this machine and open it in Chromium."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from playwright.sync_api import (
    Browser,
    BrowserContext,
    ConsoleMessage,
    Page,
    Request,
    Response,
    ViewportSize,
    sync_playwright,
)

DESKTOP: ViewportSize = {"width": 1400, "height": 900}
PHONE: ViewportSize = {"width": 375, "height": 740}
PREFIX = "/some/sub-path/"


@contextmanager
def serve(site: Path, port: int = 0, prefix: str = PREFIX) -> Iterator[str]:
    """Serve the site under a sub-path, as GitHub Pages does, and yield its address."""

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *args: Any) -> None:
            super().__init__(*args, directory=site)

        def do_GET(self) -> None:
            if self.path == "/favicon.ico":  # Chromium asks the host for it of its own accord
                self.send_response(204)
                self.end_headers()
            else:
                super().do_GET()

        def translate_path(self, path: str) -> str:
            inside = path.startswith(prefix)
            return super().translate_path(path[len(prefix) - 1 :] if inside else "/not-served")

        def log_message(self, *_: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}"
        finally:
            server.shutdown()


@contextmanager
def chromium(*, online: bool = False) -> Iterator[Browser]:
    """Start the browser named by CHROMIUM, else one on the PATH, else Playwright's own."""
    names = [os.environ.get("CHROMIUM"), "google-chrome", "chromium", "chromium-browser"]
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    flags = ["--disable-gpu"]
    if not online:
        flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        try:
            yield browser
        finally:
            browser.close()


def visit(page: Page, url: str) -> None:
    """Open a page and wait until its formulas are set."""
    page.goto(url)
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
    )


def formula_problems(page: Page) -> list[str]:
    """List the formulas that MathJax skipped or refused, and TeX that was left as text."""
    return page.evaluate(r"""() => {
        const found = [];
        for (const node of document.querySelectorAll(".math"))
            if (!node.querySelector("mjx-container")) found.push("not set: " + node.textContent);
        for (const node of document.querySelectorAll("mjx-merror"))
            found.push("TeX error: " + node.getAttribute("data-mjx-error"));
        for (const node of document.querySelectorAll("mjx-assistive-mml mtext[mathcolor=red]"))
            found.push("unknown command: " + node.textContent);
        const text = document.body.cloneNode(true);
        text.querySelectorAll("pre, code, script, style, .math, .sig").forEach(n => n.remove());
        const raw = /.{0,30}(\$|\\[a-zA-Z(\[]|:::).{0,30}/g;
        for (const match of text.textContent.matchAll(raw)) found.push("raw markup: " + match[0]);
        return found;
    }""")


def overflow(page: Page) -> list[str]:
    """List what sticks out of the window sideways without a scroll bar of its own."""
    return page.evaluate("""() => {
        const width = document.documentElement.clientWidth;
        const scrolls = node => node.localName !== "article" && (
            ["auto", "scroll"].includes(getComputedStyle(node).overflowX)
            || scrolls(node.parentElement));
        const parts = "article :is(p, img, table, pre, code, a, mjx-container, dt)";
        const wide = [...document.querySelectorAll(parts)]
            .filter(node => node.getBoundingClientRect().right > width + 1 && !scrolls(node))
            .map(node => `too wide: <${node.localName}> ${node.textContent.slice(0, 60)}`);
        if (!wide.length && document.documentElement.scrollWidth > width + 1)
            wide.push("the page scrolls sideways");
        return wide;
    }""")


def watch(context: BrowserContext, allowed: list[str]) -> list[str]:
    """Return a list that fills with script errors, missing files and requests to other sites."""
    problems: list[str] = []

    def on_request(request: Request) -> None:
        if not request.url.startswith(("data:", "blob:", *allowed)):
            problems.append(f"outside request: {request.url}")

    def on_response(response: Response) -> None:
        if response.status >= 400:
            problems.append(f"{response.status}: {response.url}")

    def on_console(message: ConsoleMessage) -> None:
        if message.type == "error":
            problems.append(f"console: {message.text} ({message.location['url']})")

    context.on("request", on_request)
    context.on("response", on_response)
    context.on("console", on_console)
    context.on("weberror", lambda failure: problems.append(f"script error: {failure.error}"))
    return problems
