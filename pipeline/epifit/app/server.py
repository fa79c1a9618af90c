"""Serve the app on this machine's loopback address."""

import secrets
import socket
import webbrowser
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route

from epifit.app import actions, pages
from epifit.app.folder import Folder
from epifit.app.guards import OF_A_REPORT, Guarded
from epifit.app.worker import failure_text
from epifit.cases.read.limits import check_limit
from epifit.errors import InputError, system_reason
from epifit.messages import LANGUAGES, spoken, tr
from epifit.runtime.folders import allowed, confined
from epifit.store.atomic import scratch_path

DOWNLOADS = {"page": "report.html", "workbook": "tables.xlsx"}
Handler = Callable[[Request], Awaitable[Response]]


def serve(root: Path, port: int, opens_browser: bool) -> None:
    """Until Ctrl-C. The port 0 is any that is free."""
    root.mkdir(parents=True, exist_ok=True)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(tr("app.port_taken", port=port, reason=system_reason(error))) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for its last packet
    token, port = secrets.token_hex(16), listener.getsockname()[1]
    with listener, closing(actions.Actions(Folder(root.resolve()))) as own, suppress(KeyboardInterrupt):
        app = Guarded(Starlette(routes=[Mount(f"/{token}", routes=_Site(own).routes)]), token, port, spoken.get())
        address = f"http://127.0.0.1:{port}/{token}/"
        print(tr("app.serving", address=address, folder=own.folder.root), flush=True)
        if opens_browser:
            webbrowser.open(address)
        settings = uvicorn.Config(
            app, log_level="critical", lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=1
        )
        uvicorn.Server(settings).run([listener])


class _Site:
    """There is one user, so the language is the site's."""

    def __init__(self, own: actions.Actions) -> None:
        self.actions, self.folder, self.language = own, own.folder, spoken.get()

    @property
    def routes(self) -> list[Route]:
        return [
            *[Route(f"/{name}", self._answering(self._page)) for name in ("", "new", "study")],
            *[Route(f"/{name}", self._answering(self._asset)) for name in pages.ASSETS],
            *[Route(f"/{name}", self._answering(self._action), methods=["POST"]) for name in actions.NAMES],
            Route("/file", self._answering(self._file)),
            Route("/upload", self._answering(self._upload), methods=["PUT"]),
        ]

    def _answering(self, handler: Handler) -> Handler:
        async def answer(request: Request) -> Response:
            if (asked := request.query_params.get("language")) in LANGUAGES:
                self.language = asked
            spoken.set(self.language)
            confined.set(self.folder.root)
            try:
                return await handler(request)
            except Exception as error:
                if request.method == "GET":
                    return HTMLResponse(pages.render("failure.html", failure=failure_text(error)), 404)
                return JSONResponse({"failure": failure_text(error)})

        return answer

    async def _page(self, request: Request) -> Response:
        query = request.query_params
        is_running = self.actions.state(query.get("name", ""))["state"] == "running"
        makers = {
            "": partial(pages.home, self.folder),
            "new": partial(pages.render, "new.html"),
            "study": partial(pages.study, self.folder, query, is_running),
        }
        return HTMLResponse(await run_in_threadpool(makers[_name(request)]))

    async def _asset(self, request: Request) -> Response:
        return Response(pages.asset(_name(request)), media_type=pages.ASSETS[_name(request)][0])

    async def _action(self, request: Request) -> Response:
        return JSONResponse(await run_in_threadpool(getattr(self.actions, _name(request)), **await request.json()))

    async def _file(self, request: Request) -> Response:
        """A report to show; or, by `download`, a file to save."""
        query = request.query_params
        path = self.folder.study(name := query.get("name", ""))
        if (kind := query.get("download")) != "study":
            versions = {one.version for one in self.folder.versions(name)}
            if query.get("version") not in versions or kind not in (None, *DOWNLOADS):
                raise InputError(tr("app.no_file"))
            path = self.folder.out / name / query["version"] / DOWNLOADS[kind or "page"]
        allowed(path)
        headers = {"content-security-policy": OF_A_REPORT}
        return FileResponse(path, headers=headers, filename=kind and name + path.suffix, stat_result=path.stat())

    async def _upload(self, request: Request) -> Response:
        name = request.query_params.get("name", "")
        check_limit(name, "bytes", int(request.headers.get("content-length", 0)))
        with scratch_path(self.folder.root) as arrived:
            with arrived.open("wb") as file:
                async for piece in request.stream():
                    check_limit(name, "bytes", file.tell() + len(piece))
                    file.write(piece)
            return JSONResponse(await run_in_threadpool(self.folder.add_dropped, name, arrived))


def _name(request: Request) -> str:
    return request.url.path.rpartition("/")[2]
