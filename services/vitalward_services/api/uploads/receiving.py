"""Taking a recording from a request into the database, where a worker finds it."""

import asyncio
from contextlib import aclosing
from dataclasses import asdict
from uuid import UUID

from fastapi import HTTPException, Request
from sqlalchemy import delete, func, insert, select, update

from vitalward_services.api.access.calls import Call, Record, create, one
from vitalward_services.api.uploads.form import Form, boundary_of, check_size
from vitalward_services.api.uploads.model import UploadOptions
from vitalward_services.store.tables.uploads import UploadState, upload_parts, uploads

AT_ONCE = 4  # on each replica, where each holds a connection
MOST_UNREAD = 20  # of one patient

_PLACES = asyncio.Semaphore(AT_ONCE)


async def receive(call: Call, patient_id: UUID, request: Request) -> Record:
    boundary_of(request)
    check_size(int(request.headers.get("content-length", 0)))
    unread = uploads.c.state.in_([UploadState.RECEIVING, UploadState.WAITING, UploadState.CHECKING])
    count = await call.db.scalar(select(func.count()).where(uploads.c.patient_id == patient_id, unread))
    if _PLACES.locked() or (count or 0) >= MOST_UNREAD:
        detail = f"the limit is {AT_ONCE} uploads at once, and {MOST_UNREAD} of a patient's unread: try again shortly"
        raise HTTPException(429, detail, {"Retry-After": "10"})
    async with _PLACES:
        new = {"patient_id": patient_id, "created_by": call.user.id, "state": UploadState.RECEIVING}
        upload = await create(call, uploads, **new)
        await call.db.commit()
        try:
            await _store_parts(call, upload.id, request)
        except HTTPException:
            await call.db.execute(delete(uploads).where(uploads.c.id == upload.id))
            await call.db.commit()
            call.created_id = None
            raise
    return upload


async def _store_parts(call: Call, upload_id: UUID, request: Request) -> None:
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
