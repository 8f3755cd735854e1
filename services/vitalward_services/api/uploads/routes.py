"""Uploads over REST."""

import asyncio
from contextlib import aclosing
from dataclasses import asdict
from typing import Any
from uuid import UUID

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Double, case, delete, func, insert, literal_column, select, update
from sqlalchemy.dialects.postgresql import JSONB, aggregate_order_by

from vitalward_services.api.access.calls import Call, Clinician, Reader, VisiblePatient, create, one, visible_patients
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.uploads.form import FILE_FIELD, Form, boundary_of, check_size
from vitalward_services.api.uploads.model import Upload, UploadOptions
from vitalward_services.store.tables import nights
from vitalward_services.store.tables.uploads import UploadState, upload_parts, uploads

router = APIRouter(tags=["uploads"])

AT_ONCE = 4  # on each replica, where each holds a connection
MOST_UNREAD = 20  # of one patient

_PLACES = asyncio.Semaphore(AT_ONCE)
_SECONDS = (func.extract("epoch", uploads.c.start), func.extract("epoch", uploads.c.end))
_PROGRESS = case(
    (uploads.c.state.in_([UploadState.SCORING, UploadState.DONE, UploadState.DUPLICATE]), 1),
    else_=func.greatest((uploads.c.cursor_s - _SECONDS[0]) / func.greatest(_SECONDS[1] - _SECONDS[0], 1), 0),
)
_NIGHT = func.jsonb_build_object(literal_column("'id'"), nights.c.id, literal_column("'date'"), nights.c.date)
_NIGHTS = select(
    func.coalesce(func.jsonb_agg(aggregate_order_by(_NIGHT, nights.c.start)), func.jsonb_build_array(), type_=JSONB)
)
_NIGHTS = _NIGHTS.where(
    nights.c.patient_id == uploads.c.patient_id, nights.c.start < uploads.c.end, nights.c.end > uploads.c.start
)
_STATE = case((uploads.c.withdrawn, UploadState.DELETING.value), else_=uploads.c.state).label("state")
_SHOWN = select(
    *(column for column in uploads.c if column.name != "state"),
    _STATE,
    _PROGRESS.cast(Double).label("progress"),
    _NIGHTS.scalar_subquery().label("nights"),
)


def _described_form() -> dict[str, Any]:
    """FastAPI would describe it only by reading it whole."""
    schema = UploadOptions.model_json_schema()
    files = {"type": "array", "minItems": 1, "items": {"type": "string", "format": "binary"}}
    schema |= {"required": [FILE_FIELD], "properties": {FILE_FIELD: files} | schema["properties"]}
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}


@router.post(
    "/patients/{patient_id}/uploads", status_code=202, responses=documented(429), openapi_extra=_described_form()
)
async def upload_recording(call: Clinician, patient: VisiblePatient, request: Request) -> Upload:
    """Send one recording: a file, or the several that make it up. Then follow it at `/v1/uploads/{id}`.

    It is stored and analysed, and its night is scored, but it raises no alert and no webhook.
    """
    boundary_of(request)
    check_size(int(request.headers.get("content-length", 0)))
    unread = uploads.c.state.in_([UploadState.RECEIVING, UploadState.WAITING])
    count = await call.db.scalar(select(func.count()).where(uploads.c.patient_id == patient.id, unread))
    if _PLACES.locked() or (count or 0) >= MOST_UNREAD:
        detail = f"the limit is {AT_ONCE} uploads at once, and {MOST_UNREAD} of a patient's unread: try again shortly"
        raise HTTPException(429, detail, {"Retry-After": "10"})
    async with _PLACES:
        upload = await create(
            call, uploads, patient_id=patient.id, created_by=call.user.id, state=UploadState.RECEIVING
        )
        await call.db.commit()
        try:
            await _receive(call, upload.id, request)
        except HTTPException:
            await call.db.execute(delete(uploads).where(uploads.c.id == upload.id))
            await call.db.commit()
            call.created_id = None
            raise
    return await read_upload(upload.id, call)


async def _receive(call: Call, upload_id: UUID, request: Request) -> None:
    """Each part commits by itself, since a slow line would hold one transaction open for hours."""
    form, number = Form(), 0
    own = update(uploads).where(uploads.c.id == upload_id).values(advanced_at=func.now()).returning(uploads.c.id)
    async with aclosing(form.parts(request)) as parts:
        async for file, content in parts:
            await one(call.db, own, "patient")  # who may have been erased meanwhile
            part = {"upload_id": upload_id, "number": (number := number + 1), "file": file, "content": content}
            await call.db.execute(insert(upload_parts).values(part))
            await call.db.commit()
    options = UploadOptions.of_form(form.fields).model_dump(mode="json")
    files = [asdict(file) for file in form.files]
    await one(call.db, own.values(state=UploadState.WAITING, files=files, options=options), "patient")


@router.get("/patients/{patient_id}/uploads")
async def list_uploads(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Upload]:
    """A patient's uploads, newest first."""
    query = _SHOWN.where(uploads.c.patient_id == patient.id, uploads.c.state != UploadState.RECEIVING)
    return await fetch_page(call.db, query, uploads.c["created_at", "id"], paging, Upload, newest_first=True)


@router.get("/uploads/{upload_id}")
async def read_upload(upload_id: UUID, call: Reader) -> Upload:
    """How far an upload has come, and what was found in it."""
    query = _SHOWN.where(uploads.c.id == upload_id, uploads.c.patient_id.in_(visible_patients(call.user)))
    upload = await one(call.db, query, "upload")
    call.patient_id = upload.patient_id
    return Upload.model_validate(upload)


@router.delete("/uploads/{upload_id}", status_code=202, response_class=Response)
async def delete_upload(upload_id: UUID, call: Clinician) -> None:
    """Take an upload back, with its samples, vitals and nights. What other sensors recorded then is analysed again."""
    await read_upload(upload_id, call)
    await call.db.execute(update(uploads).where(uploads.c.id == upload_id).values(withdrawn=True, finished_at=None))
