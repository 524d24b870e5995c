"""The page for browsers: static files, whose script is one more client of the HTTP API."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

FILES = Path(__file__).parent / "static"
# Only the page's own files may run, even if markup from a note should ever get into it.
CONTENT_POLICY = (
    "default-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def add_page(app: FastAPI) -> None:
    app.add_api_route("/", index, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=FILES))


async def index() -> FileResponse:
    return FileResponse(FILES / "index.html", headers={"Content-Security-Policy": CONTENT_POLICY})
