"""The work that new chunks leave for the workers: one span for each unbroken run of them."""

from collections.abc import Callable, Hashable, Iterable
from uuid import UUID

from vitalward.wire import US_PER_S
from vitalward.wire.timeline.stretches import SEAM_US, Span
from vitalward_services.ingest.admission import Admitted

GAP_US = US_PER_S // 2


def live_spans_of(items: Iterable[Admitted]) -> list[tuple[UUID, Span]]:
    """With their patients, in the order of recording, which the timestamps do not show once a clock has stepped."""
    in_order = sorted(items, key=lambda item: item.chunk.seq)
    runs = _runs(in_order, lambda item: (item.device_id, item.patient_id, *item.chunk.channels))
    return [(run[0].patient_id, _span(run)) for run in runs]


def backlog_spans_of(items: Iterable[Admitted]) -> list[tuple[UUID, int, int]]:
    """Patient, start and end, from chunks in order of device and time."""
    runs = _runs(items, lambda item: (item.device_id, item.patient_id))
    return [(run[0].patient_id, run[0].chunk.start_us, max(item.complete_us for item in run)) for run in runs]


def _runs(items: Iterable[Admitted], stream: Callable[[Admitted], Hashable]) -> list[list[Admitted]]:
    """In the order of their first chunks."""
    runs: list[list[Admitted]] = []
    newest: dict[Hashable, list[Admitted]] = {}
    for item in items:
        run = newest.get(key := stream(item))
        if run and _follows(item, run[-1]):
            run.append(item)
        else:
            runs.append(run := [item])
            newest[key] = run
    return runs


def _follows(item: Admitted, last: Admitted) -> bool:
    return -SEAM_US <= item.chunk.start_us - last.complete_us <= GAP_US and item.complete_us > last.complete_us


def _span(run: list[Admitted]) -> Span:
    first, last = run[0].chunk, run[-1].chunk
    end_us = run[-1].complete_us
    # The last sample of a slow sensor stands for time that is yet to pass.
    period_us = round(US_PER_S / max(channel.rate_hz for channel in last.channels.values()))
    if period_us > SEAM_US:
        end_us = min(end_us, max(last.sent_us, end_us - period_us))
    overhangs_us = {name: max(last.start_us + each.duration_us - end_us, 0) for name, each in last.channels.items()}
    return Span(
        device=str(run[0].device_id),
        channels=overhangs_us,
        first_seq=first.seq,
        last_seq=last.seq,
        start_us=min(first.start_us, last.start_us),
        end_us=end_us,
        chunk_us=end_us - last.start_us,
        sent_us=last.sent_us,
        received_us=run[-1].received_us,
    )
