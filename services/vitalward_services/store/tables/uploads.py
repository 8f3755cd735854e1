"""Files that clinicians upload, from their bytes to what was found in them."""

from enum import StrEnum

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required


class UploadState(StrEnum):
    RECEIVING = "receiving"
    WAITING = "waiting"
    READING = "reading"
    CHECKING = "checking"
    ANALYSING = "analysing"
    SCORING = "scoring"
    DONE = "done"
    DUPLICATE = "duplicate"
    FAILED = "failed"
    DELETING = "deleting"


uploads = Table(
    "uploads",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    created_at(),
    required("created_by", Uuid, ForeignKey("users.id")),
    required("state", Text),
    required("withdrawn", Boolean, server_default="false"),  # apart from `state`, which a worker may be changing
    required("files", JSONB, server_default="[]"),  # the name and size of each
    required("options", JSONB, server_default="{}"),  # the form's other fields
    required("advanced_at", Time, server_default=func.now()),
    Column("finished_at", Time),
    required("attempts", Integer, server_default="0"),  # at the next step; counted before it, in case it kills
    Column("error", Text),
    required("warnings", JSONB, server_default="[]"),
    Column("digest", LargeBinary),  # of the samples and their times, however they were saved
    Column("duplicate_of", Uuid, ForeignKey("uploads.id", ondelete="CASCADE")),
    Column("start", Time),
    Column("end", Time),
    required("signals", JSONB, server_default="[]"),
    Column("cursor_s", BigInteger),  # how far the present state's work has come
    Column("monitor_state", JSONB(none_as_null=True)),
    required("findings", JSONB, server_default="[]"),  # what would have been alerts; no table of alerts hears of them
    Column("preview", JSONB(none_as_null=True)),  # what was understood, if its sender asked to check that
    Column("why_no_night", Text),
    Index(None, "patient_id", "created_at", "id"),
    Index("uploads_unfinished", "advanced_at", postgresql_where=text("finished_at IS NULL")),
)

upload_parts = Table(  # kept only until a worker has read them
    "upload_parts",
    metadata,
    part_of("uploads", "upload_id", primary_key=True),
    Column("number", Integer, primary_key=True),
    required("file", Integer),  # its place in `files`
    required("content", LargeBinary),
)
