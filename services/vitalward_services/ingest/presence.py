"""Tells the watchdog which gateways and channels are there.

A row for each channel at each chunk would cost more than the chunk. So a row is written only once it is out of date by
a fifth of the time after which the watchdog acts, and an alert of silence can come, and be dated, that much early.
"""

from collections.abc import Hashable, Mapping, Sequence
from uuid import UUID

from sqlalchemy import case, func

from vitalward.wire import US_PER_S
from vitalward_services.ingest.admission import Admitted, Message
from vitalward_services.settings import Settings
from vitalward_services.store import tables
from vitalward_services.store.conditions import CLOCK_SKEW_S
from vitalward_services.store.database import Db, from_us, insert_many, upsert

MOST_REMEMBERED = 1_000_000

Written = dict[Hashable, int]  # for each row, the time in it


class Presence:
    def __init__(self, settings: Settings) -> None:
        self._slack_us = min(settings.signal_lost_after_s, settings.gateway_offline_after_s, 15) / 5 * US_PER_S
        self._written: Written = {}

    def committed(self, written: Written) -> None:
        if len(self._written) > MOST_REMEMBERED:
            self._written.clear()
        self._written |= written

    async def note_channels(self, db: Db, live: Sequence[Admitted], received_us: int) -> Written:
        """When each channel's next chunk is due."""
        due_us = {
            (item.device_id, name, item.patient_id): received_us + channel.duration_us
            for item in live
            for name, channel in item.chunk.channels.items()
        }
        news = [(key, at_us) for key, at_us in due_us.items() if self._is_news(key, at_us)]
        news.sort(key=lambda pair: (pair[0][0].int, pair[0][1]))  # one order on every replica, and quicker by number
        rows = [{"device_id": key[0], "channel": key[1], "next_due_at": from_us(at_us)} for key, at_us in news]
        await upsert(db, tables.channel_status, rows)
        return dict(news)

    async def note_gateways(self, db: Db, messages: Sequence[Message], skews_s: Mapping[UUID, float]) -> Written:
        """When each was last heard, and how wrong its clock is. A wrong one, and its first right one, go at once."""
        seen_us = {message.gateway_id: message.received_us for message in messages}
        doubtful = {gateway_id for gateway_id, skew_s in skews_s.items() if abs(skew_s) > CLOCK_SKEW_S / 2}
        news = [(id_, at_us) for id_, at_us in seen_us.items() if id_ in doubtful or self._is_news(id_, at_us)]
        if not news:
            return {}
        rows = [
            {
                "gateway_id": gateway_id,
                "seen_at": from_us(at_us),
                "clock_skew_s": skews_s.get(gateway_id),
                "skewed_since": from_us(at_us) if abs(skews_s.get(gateway_id, 0)) > CLOCK_SKEW_S else None,
            }
            for gateway_id, at_us in sorted(news, key=lambda pair: pair[0].int)
        ]
        new, old = insert_many(tables.gateway_status, rows), tables.gateway_status.c
        skew_s = func.coalesce(new.excluded.clock_skew_s, old.clock_skew_s)
        # Once wrong, a clock counts as right again only well inside the bound, so that one near it does not flap.
        skewed_since = case(
            (func.abs(skew_s) > CLOCK_SKEW_S / 2, func.coalesce(old.skewed_since, new.excluded.skewed_since))
        )
        latest = {"seen_at": new.excluded.seen_at, "clock_skew_s": skew_s, "skewed_since": skewed_since}
        await db.execute(new.on_conflict_do_update(index_elements=["gateway_id"], set_=latest))
        return {id_: at_us if id_ in skews_s and id_ not in doubtful else 0 for id_, at_us in news}

    def _is_news(self, key: Hashable, time_us: int) -> bool:
        return abs(time_us - self._written.get(key, 0)) >= self._slack_us
