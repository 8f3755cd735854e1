"""The morning report: one printable HTML page that runs no script and loads nothing."""

from datetime import datetime
from html import escape

from vitalward import printing
from vitalward.clock import moment_at
from vitalward.sleep.chart import UNREAD, draw_night
from vitalward.sleep.summary import EPOCH_S, IndexBasis, NightScore, NightSummary
from vitalward.sleep.wording import BASIS_NAMES, SEVERITY_NAMES, describe, duration, likely_range

# The figures are those that `python -m validation sleep_apnea sleep_stages` prints, rounded.
_STAGING_LIMIT = (
    "Stages come from heart rate variability, without EEG. In 90 people from two clinics, about 7 in 10 "
    "epochs agreed with polysomnography. Quiet waking may pass for sleep, and deep and REM sleep are least certain."
)
_HEARTBEAT_LIMIT = (
    "The apnea pattern is the heart slowing and racing in cycles. It cannot tell obstructive from central apnea, leg "
    "movements can mimic it, and arrhythmia, pacing, beta blockers or autonomic neuropathy can hide it."
)
_INDEX_LIMITS = {
    IndexBasis.HEARTBEATS: "The index is per hour of readable recording, and no breathing went into it. In 35 nights "
    "it was off from the polysomnographic AHI by 5 an hour on average, but once 24 too low: a low value does not "
    "rule apnea out.",
    **dict.fromkeys(
        (IndexBasis.OXYGEN, IndexBasis.HEARTBEATS_AND_OXYGEN),
        "The index is per hour of readable recording, and no breathing went into it. It comes from the minutes that "
        "look like apnea, so it misses events with no desaturation: a low value does not rule apnea out.",
    ),
    IndexBasis.BREATHING: "The index counts apneas and hypopneas per hour of estimated sleep. Arousals are not seen, "
    "so it is not the polysomnographic AHI, and a low value does not rule apnea out.",
}
_OXYGEN_LIMIT = "Desaturations are per hour of readable SpO2. Oximeters may read too high on dark skin."
_NOT_REVIEWED = "Scored automatically and not reviewed. "
_GENERAL_LIMIT = "This is no diagnosis, and not from a certified medical device."


def render_report(score: NightScore, *, title: str, start: datetime | None, review: str = "") -> str:
    """The page. Clock times are in the zone of `start`, the moment of time 0; without it, times are elapsed ones.

    `review` says what a clinician has done with the night.
    """
    summary = score.summary
    notices = [f"<b>Not scorable.</b> {escape(summary.explanation or '')}"] if not summary.scorable else []
    notices += map(escape, summary.notes)
    chart = draw_night(score, start)
    caption = "<figcaption>Grey stretches could not be read.</figcaption>" if UNREAD in chart else ""
    channels = f"Channels: {escape(', '.join(score.channels))}. " if score.channels else ""
    return printing.page(
        f"Sleep report: {title}",
        f"<p>{escape(_period(score, start))}</p>",
        f"<p><b>{escape(review)}</b></p>" if review else "",
        _tiles(summary),
        f'<div class="notice">{"".join(f"<p>{notice}</p>" for notice in notices)}</div>' if notices else "",
        f"<figure>{chart}{caption}</figure>" if chart else "",
        f'<div class="figures">{_tables(summary)}</div>',
        f'<section class="limits"><h2>Limits of the method</h2><ul>{_limits(summary, review)}</ul></section>',
        f"<footer>{channels}Vitalward, model {escape(summary.model_version)}.</footer>",
    )


def _period(score: NightScore, start: datetime | None) -> str:
    if start is None:
        return "The recording gives no date. Times are counted from its start."
    first, last = moment_at(start, 0), moment_at(start, len(score.stages) * EPOCH_S)
    period = " to ".join(f"{moment:%a} {moment.day} {moment:%b %Y, %H:%M %Z}".strip() for moment in (first, last))
    if start.tzinfo is None:
        return f"{period}, by the recorder's clock"
    shift = last.replace(tzinfo=None) - first.replace(tzinfo=None)
    shift_min = shift.total_seconds() / 60 - len(score.stages) * EPOCH_S / 60
    if shift_min:
        return f"{period}. The clocks went {'forward' if shift_min > 0 else 'back'} {abs(shift_min):.0f} min."
    return period


def _tiles(summary: NightSummary) -> str:
    tiles = []
    if summary.apnea_severity_estimate and summary.apnea_index_basis:
        detail = f"{SEVERITY_NAMES[summary.apnea_severity_estimate]}<br>from {BASIS_NAMES[summary.apnea_index_basis]}"
        detail = f"likely {likely_range(summary)}<br>{detail}" if likely_range(summary) else detail
        tiles.append(("Apnea index (estimate)", f"{summary.apnea_index_estimate:.1f} /h", detail))
    if summary.desaturations_3_per_hour is not None:
        detail = f"lowest SpO2 {summary.spo2_lowest_percent:.0f} %<br>"
        detail += f"{duration(summary.spo2_below_90_min or 0)} below 90 %"
        tiles.append(("Desaturation index (3 %)", f"{summary.desaturations_3_per_hour:.1f} /h", detail))
    if summary.time_asleep_min is not None:
        spent = "recorded" if summary.bed_exits is None else "in bed"
        detail = f"of {duration(summary.time_in_bed_min)} {spent}<br>{summary.readable_percent:.0f} % was readable"
        tiles.append(("Time asleep (estimate)", duration(summary.time_asleep_min), detail))
    return printing.tiles(tiles)


def _tables(summary: NightSummary) -> str:
    tables = []
    for heading, lines in describe(summary).items():
        rows = "".join(f"<div><dt>{label}</dt><dd>{value}</dd></div>" for label, value in lines)
        tables.append(f"<section><h2>{heading}</h2><dl>{rows}</dl></section>")
    return "".join(tables)


def _limits(summary: NightSummary, review: str) -> str:
    limits = [
        _INDEX_LIMITS[summary.apnea_index_basis] if summary.apnea_index_basis else "",
        _HEARTBEAT_LIMIT if summary.apnea_minutes_per_hour is not None and summary.stage_minutes else "",
        _STAGING_LIMIT if summary.stage_minutes else "",
        _OXYGEN_LIMIT if summary.spo2_mean_percent is not None else "",
        _GENERAL_LIMIT if review else _NOT_REVIEWED + _GENERAL_LIMIT,
    ]
    return "".join(f"<li>{limit}</li>" for limit in limits if limit)
