"""The schema as the code sees it. Only `migrations/` makes it; a test keeps the two the same."""

from vitalward_services.store.tables import cycles as _cycles  # only for `metadata`
from vitalward_services.store.tables import vitals as _vitals  # only for `metadata`
from vitalward_services.store.tables.alerting import alert_events, alerts, conditions, look_backs, silences
from vitalward_services.store.tables.columns import metadata
from vitalward_services.store.tables.delivery import deliveries, delivery_attempts, notices, webhooks
from vitalward_services.store.tables.equipment import assignments, departures, devices, gateways, patients
from vitalward_services.store.tables.filed import digest_requests, filed
from vitalward_services.store.tables.history import blocks
from vitalward_services.store.tables.movement import activity, bed_presence
from vitalward_services.store.tables.operations import totals
from vitalward_services.store.tables.pairing import gateway_reports, pairing_attempts, pairing_codes
from vitalward_services.store.tables.people import audit_log, sign_in_attempts, teams, tokens, users
from vitalward_services.store.tables.received import channel_status, chunks, gateway_status, rejected_messages
from vitalward_services.store.tables.record import early_warnings, identifiers, notes, readings, stays
from vitalward_services.store.tables.results import monitors, nights
from vitalward_services.store.tables.rhythms import rhythm_counts, rhythm_episodes, rhythm_requests
from vitalward_services.store.tables.shirts import shirt_calibrations, shirt_classifiers, shirt_stretches
from vitalward_services.store.tables.uploads import upload_parts, uploads
from vitalward_services.store.tables.work import (
    backlog_spans,
    cycle_requests,
    cycle_searches,
    heartbeats,
    live_spans,
    night_requests,
)
