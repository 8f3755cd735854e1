"""Signing in through a hospital's OpenID Connect provider. Its claims set the role and the team at each sign-in."""

import secrets
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

import structlog
from fastapi import APIRouter, Query, Request
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, TypeAdapter, ValidationError
from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert

from vitalward_services.api.access import calls, sessions
from vitalward_services.api.access.calls import Call, Configuration, Record, User, connection
from vitalward_services.api.http.fields import Email, Name
from vitalward_services.api.http.problems import not_found
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import Role
from vitalward_services.store.database import Db
from vitalward_services.store.tables import teams, users

log = structlog.get_logger()
router = APIRouter(tags=["users"])

COOKIE, COOKIE_LASTS_S = "vitalward_sign_in", 600
_REDIRECT: dict[str, Any] = {"status_code": 303, "response_class": RedirectResponse}
Answer = Annotated[str, Query(max_length=8000)]


class SignInOptions(BaseModel):
    oidc: bool


class _RefusedError(Exception):
    """With a word that the page turns into a sentence. The provider's own words never reach it."""

    def __init__(self, word: str) -> None:
        self.word = word
        super().__init__("sign-in was refused")


@cache
def _provider(issuer: str, client_id: str, secret: str | None, scopes: str) -> Any:
    from authlib.integrations.starlette_client import OAuth

    metadata = f"{issuer.rstrip('/')}/.well-known/openid-configuration"
    options = {"scope": scopes, "code_challenge_method": "S256", "timeout": 10}
    return OAuth().register(
        "hospital", client_id=client_id, client_secret=secret, server_metadata_url=metadata, client_kwargs=options
    )


def _client(settings: Settings) -> Any:
    if not (settings.oidc_issuer and settings.oidc_client_id):
        raise not_found("way to sign in")
    secret = settings.oidc_client_secret.get_secret_value() if settings.oidc_client_secret else None
    return _provider(settings.oidc_issuer, settings.oidc_client_id, secret, settings.oidc_scopes)


def _ward(request: Request, settings: Settings) -> str:
    return (settings.public_url or str(request.base_url)).rstrip("/")


@router.get("/sessions/options")
async def read_sign_in_options(settings: Configuration) -> SignInOptions:
    """Whether there is a way to sign in beside a password. It needs no token."""
    return SignInOptions(oidc=bool(settings.oidc_issuer))


@router.get("/sessions/oidc", **_REDIRECT)
async def begin_oidc_sign_in(request: Request, settings: Configuration) -> RedirectResponse:
    """Sends the browser to the hospital's sign-in page."""
    client, ward = _client(settings), _ward(request, settings)
    try:
        asked = await client.create_authorization_url(f"{ward}/v1/sessions/oidc/callback")
    except Exception as error:  # whatever the provider or the way to it does
        log.warning("the identity provider cannot be used", error=repr(error))
        return RedirectResponse(f"{ward}/#refused=provider", 303)
    answer = RedirectResponse(asked["url"], 303)
    kept = ".".join((asked["state"], asked["nonce"], asked["code_verifier"]))
    # Lax, as it must come back with the provider's redirect. Only this browser can then finish what it began.
    answer.set_cookie(COOKIE, kept, COOKIE_LASTS_S, secure=ward.startswith("https:"), httponly=True, samesite="lax")
    return answer


@router.get("/sessions/oidc/callback", **_REDIRECT)
async def finish_oidc_sign_in(
    request: Request, settings: Configuration, code: Answer = "", state: Answer = ""
) -> RedirectResponse:
    """Where the provider sends the browser back to. It starts a session."""
    client, ward = _client(settings), _ward(request, settings)
    answer = RedirectResponse(f"{ward}/", 303)
    try:
        claims = await _claims(client, settings, f"{ward}/v1/sessions/oidc/callback", request, code, state)
        async with connection(request) as db:
            call = Call(db, User.of(await _user_of(db, claims, settings)), "")
            await sessions.start(call, request, answer)
            request.scope["query_string"] = b""  # the code does not belong in the audit log
            await calls.commit_with_entry(call, request, "done")
    except _RefusedError as why:
        log.warning("sign-in refused", reason=why.word)
        answer = RedirectResponse(f"{ward}/#refused={why.word}", 303)
    answer.delete_cookie(COOKIE)
    return answer


async def _claims(
    client: Any, settings: Settings, back: str, request: Request, code: str, state: str
) -> dict[str, Any]:
    begun, nonce, verifier, *_ = *request.cookies.get(COOKIE, "").split(".", 2), "", ""
    if not (code and nonce and secrets.compare_digest(begun.encode(), state.encode())):
        raise _RefusedError("unfinished")
    try:
        token = await client.fetch_access_token(back, code=code, code_verifier=verifier)
        claims = dict(await client.parse_id_token(token, nonce))
        is_whole = _values(claims, settings.oidc_role_claim) and _values(claims, settings.oidc_team_claim)
        if not is_whole and (await client.load_server_metadata()).get("userinfo_endpoint"):
            more = await client.userinfo(token=token)
            claims = dict(more) | claims if more.get("sub") == claims["sub"] else claims
    except Exception as error:
        log.warning("the identity provider cannot be used", error=repr(error))
        raise _RefusedError("provider") from None
    return claims


def _values(claims: Mapping[str, Any], name: str) -> set[str]:
    """A name with dots reaches into nested claims, such as Keycloak's `realm_access.roles`."""
    found: Any = claims
    for key in [name] if name in claims else name.split("."):
        found = found.get(key) if isinstance(found, Mapping) else None
    return {each for each in (found if isinstance(found, list) else [found]) if isinstance(each, str)}


def _valid(shape: Any, *offered: object) -> str | None:
    for value in offered:
        try:
            return str(TypeAdapter(shape).validate_python(value))
        except ValidationError:
            continue
    return None


async def _user_of(db: Db, claims: dict[str, Any], settings: Settings) -> Record:
    subject, held = f"{claims['iss']} {claims['sub']}", _values(claims, settings.oidc_role_claim)
    known = (await db.execute(select(users).where(users.c.oidc_subject == subject))).first()
    lists = zip(Role, (settings.oidc_admins, settings.oidc_clinicians, settings.oidc_readers), strict=True)
    role = next((role for role, names in lists if held & {name.strip() for name in names.split(",")}), None)
    named = _values(claims, settings.oidc_team_claim)
    team_ids = [id_ for id_, name in await db.execute(select(*teams.c["id", "name"])) if name in named]
    team_id = known.team_id if known and known.team_id in team_ids else team_ids[0] if len(team_ids) == 1 else None
    if known and known.disabled_at:
        raise _RefusedError("disabled")
    if not role or not (team_id or role is Role.ADMIN):
        if known:  # what the provider has taken away does not live on in another browser, or in their inbox
            await sessions.end_sessions(db, known.id)
            await db.execute(update(users).where(users.c.id == known.id).values(role=Role.READ_ONLY, email=None))
            await db.commit()
        raise _RefusedError("team" if role else "role")
    name = _valid(Name, *(claims.get(key) for key in ("name", "preferred_username", "email", "sub"))) or "No name"
    values = {"name": name, "role": role, "team_id": team_id}
    values["email"] = (known and known.email) or _valid(Email, claims.get("email"))
    new = insert(users).values(oidc_subject=subject, **values)
    return (
        await db.execute(new.on_conflict_do_update(index_elements=["oidc_subject"], set_=values).returning(users))
    ).one()
