"""Uploads over REST."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Double, case, func, literal_column, select, update
from sqlalchemy.dialects.postgresql import JSONB, aggregate_order_by

from vitalward_services.api.access.calls import Clinician, Reader, Record, VisiblePatient, of_a_visible_patient, one
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.uploads.form import FILE_FIELD
from vitalward_services.api.uploads.model import Upload, UploadOptions
from vitalward_services.api.uploads.receiving import receive
from vitalward_services.store.tables import nights
from vitalward_services.store.tables.uploads import UploadState, uploads

router = APIRouter(tags=["uploads"])

_SECONDS = (func.extract("epoch", uploads.c.start), func.extract("epoch", uploads.c.end))
_PROGRESS = case(
    (uploads.c.state.in_([UploadState.SCORING, UploadState.DONE, UploadState.DUPLICATE]), 1),
    else_=func.greatest((uploads.c.cursor_s - _SECONDS[0]) / func.greatest(_SECONDS[1] - _SECONDS[0], 1), 0),
)
_NIGHT = func.jsonb_build_object(literal_column("'id'"), nights.c.id, literal_column("'date'"), nights.c.date)
_LIST = func.coalesce(func.jsonb_agg(aggregate_order_by(_NIGHT, nights.c.start)), func.jsonb_build_array(), type_=JSONB)
_OVERLAP = (nights.c.start < uploads.c.end) & (nights.c.end > uploads.c.start)
_NIGHTS = select(_LIST).where(nights.c.patient_id == uploads.c.patient_id, _OVERLAP)
_SHOWN = select(
    *(column for column in uploads.c if column.name not in ("state", "why_no_night", "preview")),
    case((~_NIGHTS.with_only_columns(nights.c.id).exists(), uploads.c.why_no_night)).label("why_no_night"),
    case((uploads.c.state == UploadState.CHECKING, uploads.c.preview)).label("preview"),
    case((uploads.c.withdrawn, UploadState.DELETING.value), else_=uploads.c.state).label("state"),
    _PROGRESS.cast(Double).label("progress"),
    _NIGHTS.scalar_subquery().label("nights"),
)
VisibleUpload = Annotated[Record, of_a_visible_patient("upload", _SHOWN)]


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
    upload = await receive(call, patient.id, request)
    return Upload.model_validate(await one(call.db, _SHOWN.where(uploads.c.id == upload.id), "upload"))


@router.get("/patients/{patient_id}/uploads")
async def list_uploads(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Upload]:
    """A patient's uploads, newest first."""
    query = _SHOWN.where(uploads.c.patient_id == patient.id, uploads.c.state != UploadState.RECEIVING)
    return await fetch_page(call.db, query, uploads.c["created_at", "id"], paging, Upload, newest_first=True)


@router.get("/uploads/{upload_id}")
async def read_upload(upload: VisibleUpload) -> Upload:
    """How far an upload has come, and what was found in it."""
    return Upload.model_validate(upload)


@router.post("/uploads/{upload_id}/readings", status_code=202, responses=documented(409))
async def read_upload_again(call: Clinician, upload: VisibleUpload, body: UploadOptions) -> Upload:
    """Answer an upload that is `checking`. It is read with these fields alone, and analysed unless `preview` is set."""
    waits = (uploads.c.id == upload.id, uploads.c.state == UploadState.CHECKING, ~uploads.c.withdrawn)
    again = {"state": UploadState.WAITING, "options": body.model_dump(mode="json"), "advanced_at": func.now()}
    if not (await call.db.execute(update(uploads).where(*waits).values(**again, error=None))).rowcount:
        raise HTTPException(409, "this upload is not waiting to be checked")
    return Upload.model_validate(await one(call.db, _SHOWN.where(uploads.c.id == upload.id), "upload"))


@router.delete("/uploads/{upload_id}", status_code=202, response_class=Response)
async def delete_upload(call: Clinician, upload: VisibleUpload) -> None:
    """Take an upload back, with its samples, vitals and unsigned nights. What else was worn then is analysed again."""
    await call.db.execute(update(uploads).where(uploads.c.id == upload.id).values(withdrawn=True, finished_at=None))
