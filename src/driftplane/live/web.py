"""The read-only routes. They run in threads of their own, so a slow reader holds up no switch."""

import asyncio
import json
import secrets
import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from driftplane.live import charts
from driftplane.live.metrics import exposition
from driftplane.live.status import DROP_REASONS

MOST_READERS = 64
MOST_ROWS = 500

_PAGES = Environment(loader=PackageLoader("driftplane.live"), autoescape=True, undefined=StrictUndefined)
_TEXT = "text/plain; charset=utf-8"


class Web(ThreadingHTTPServer):
    def __init__(self, bound: socket.socket, status: Callable[[], dict[str, Any]]) -> None:
        super().__init__(bound.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = bound
        self._status = status
        self._loop = asyncio.get_running_loop()
        self._readers: set[object] = set()
        bound.listen(MOST_READERS)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def status(self) -> dict[str, Any]:
        """Taken in the event loop, where nothing changes meanwhile. A stuck loop thus fails the health check."""

        async def take() -> dict[str, Any]:
            return self._status()

        return asyncio.run_coroutine_threadsafe(take(), self._loop).result(5)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._readers.add(request)
        return len(self._readers) <= MOST_READERS

    def shutdown_request(self, request: Any) -> None:
        self._readers.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A reader that hangs up is not news."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Web
    timeout = 5

    def do_GET(self) -> None:
        nonce = secrets.token_urlsafe(12)
        code, kind, body = self._answer(self.path.partition("?")[0], nonce)
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        allowed = (
            f"default-src 'none'; connect-src 'self'; style-src 'nonce-{nonce}'; script-src 'nonce-{nonce}'"
        )
        self.send_header("Content-Security-Policy", allowed)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _answer(self, route: str, nonce: str) -> tuple[int, str, bytes]:
        if route not in ("/", "/metrics", "/health", "/healthz", "/status.json"):
            return 404, _TEXT, b"the routes are /, /metrics, /health and /status.json\n"
        status = self.server.status()
        history = status.pop("history")
        if route == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", exposition(status)
        if route == "/status.json":
            return 200, "application/json", json.dumps(status).encode()
        if route == "/":
            heaviest = sorted(
                status["switches"], key=lambda each: (-each["recent_requests"], -each["requests"])
            )
            page = _PAGES.get_template("status.html").render(
                status,
                shown=heaviest[:MOST_ROWS],
                charts=charts,
                history=history,
                why=DROP_REASONS,
                nonce=nonce,
            )
            return 200, "text/html; charset=utf-8", page.encode()
        lines = [
            status["health"],
            *(f"version mismatch: {each}" for each in status["version_mismatches"]),
            "",
        ]
        return 200 if status["health"] == "ok" else 503, _TEXT, "\n".join(lines).encode()

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes would drown the log."""
