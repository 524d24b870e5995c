"""The HTTP API. It translates requests and errors, and holds no rule of its own."""

import hmac
from typing import Annotated

from fastapi import APIRouter, Body, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ..core.errors import DuplicateNoteError, InvalidNoteError, NoteNotFoundError
from ..core.model import Draft, Note
from ..core.service import NoteService

STATUS = {NoteNotFoundError: 404, DuplicateNoteError: 409, InvalidNoteError: 422}
router = APIRouter()


def create_app(secret: str) -> FastAPI:
    """The container then sets `app.state.notes`; a test overrides `note_service` instead."""
    app = FastAPI(title="Notes")
    app.state.secret = secret
    app.include_router(router)
    for kind in STATUS:
        app.add_exception_handler(kind, _explain)
    return app


def _explain(request: Request, error: Exception) -> JSONResponse:
    status = next(code for kind, code in STATUS.items() if isinstance(error, kind))
    return JSONResponse({"detail": str(error)}, status)


def token_for(account: str, secret: str) -> str:
    return f"{account}.{hmac.digest(secret.encode(), account.encode(), 'sha256').hex()}"


def note_service(request: Request) -> NoteService:
    notes: NoteService = request.app.state.notes
    return notes


def signed_in(
    request: Request,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> str:
    token = bearer.credentials if bearer else ""
    account = token.rpartition(".")[0]
    expected = token_for(account, request.app.state.secret)
    if not hmac.compare_digest(token.encode(), expected.encode()):
        raise HTTPException(401, "a valid bearer token is needed", {"WWW-Authenticate": "Bearer"})
    return account


Notes = Annotated[NoteService, Depends(note_service)]
Account = Annotated[str, Depends(signed_in)]


@router.post("/notes", status_code=201)
def add(draft: Draft, notes: Notes, account: Account) -> Note:
    return notes.add(account, draft.title, draft.body)


@router.post("/notes/batch", status_code=201)
def add_all(drafts: list[Draft], notes: Notes, account: Account) -> list[Note]:
    return notes.add_all(account, drafts)


@router.get("/notes")
def page(notes: Notes, limit: int = 20, offset: Annotated[int, Query(lt=2**63)] = 0) -> list[Note]:
    return notes.page(limit, offset)


@router.get("/search")
def search(q: str, notes: Notes, limit: int = 20) -> list[Note]:
    return notes.search(q, limit)


@router.get("/notes/{note_id}")
def get(note_id: str, notes: Notes) -> Note:
    return notes.get(note_id)


@router.patch("/notes/{note_id}", dependencies=[Depends(signed_in)])
def edit(note_id: str, body: Annotated[str, Body(embed=True)], notes: Notes) -> Note:
    return notes.edit(note_id, body)


@router.delete("/notes/{note_id}", status_code=204, dependencies=[Depends(signed_in)])
def remove(note_id: str, notes: Notes) -> None:
    notes.remove(note_id)
