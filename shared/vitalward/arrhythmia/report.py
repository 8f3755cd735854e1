"""The rhythm report, as a Holter service gives it: printable HTML that runs no script and loads nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from html import escape

from vitalward.arrhythmia.strip import STRIP_S, Strip, draw_strip
from vitalward.arrhythmia.totals import Totals
from vitalward.clock import moment_at
from vitalward.printing import page, table, tiles
from vitalward.vocabulary import Piece, Rhythm, RhythmKind

NAMES = {
    RhythmKind.VENTRICULAR_FIBRILLATION: "Ventricular fibrillation or flutter",
    RhythmKind.VENTRICULAR_TACHYCARDIA: "Ventricular tachycardia",
    RhythmKind.VENTRICULAR_RUN: "Ventricular run",
    RhythmKind.ATRIAL_FIBRILLATION: "Atrial fibrillation",
    RhythmKind.SUPRAVENTRICULAR_TACHYCARDIA: "Supraventricular tachycardia",
    RhythmKind.PAUSE: "Pause",
}
ECTOPY = {"nnvnn": "Ventricular ectopic beat", "nnsnn": "Supraventricular ectopic beat"}  # by the labels around it
LISTED = 5  # of each kind, the longest
_NO_ECG = "An ECG must confirm it: it was seen in a pulse or in beat intervals alone."
_LIMITS = (
    "Rates are those of whole minutes. A pause is 3 s or more. A ventricular tachycardia is five or more beats at "
    "over 100 a minute, and a run three or more otherwise. Ectopic beats are those outside these.",
    "Only atrial fibrillation can be seen without an ECG. A dash is what no sensor could have shown.",
    "Not looked for: atrial flutter, supraventricular tachycardia, heart block, and changes of ST or QT. "
    "Supraventricular beats are told by their timing alone, and noise can pass for ectopic beats.",
    "Found automatically, but for what is marked as confirmed. No diagnosis, and not from a certified medical device.",
)


@dataclass(frozen=True)
class Findings:
    zero: datetime | None  # the moment of time 0, in the zone to show; without it, times are elapsed ones
    edges_s: Sequence[float]  # of the days
    days: Sequence[Totals]
    whole: Totals
    rhythms: Sequence[Rhythm]
    confirmed: frozenset[Rhythm] = frozenset()
    rejected: int = 0
    is_complete: bool = True

    def day(self, time_s: float) -> str:
        if self.zero is None:
            return f"Day {int(time_s // 86_400) + 1}"
        return f"{(at := moment_at(self.zero, time_s)):%a} {at.day} {at:%b %Y}"

    def clock(self, time_s: float) -> str:
        if self.zero is None:
            return f"{int(time_s % 86_400 // 3600)}:{int(time_s % 3600 // 60):02d}:{int(time_s % 60):02d}"
        return f"{moment_at(self.zero, time_s):%H:%M:%S}"

    def longest(self, kind: RhythmKind) -> list[Rhythm]:
        return sorted((each for each in self.rhythms if each.kind is kind), key=lambda r: r.start_s - r.end_s)


def strips_wanted(findings: Findings, pieces: Sequence[Piece]) -> Iterator[Strip]:
    """Still without samples: the longest episode of each kind that an ECG shows, and a beat of each kind of ectopy."""
    for kind, name in NAMES.items():
        for rhythm in [each for each in findings.longest(kind) if not each.needs_ecg][:1]:
            length_s = rhythm.end_s - rhythm.start_s
            is_centred = length_s < STRIP_S - 2 or kind is RhythmKind.ATRIAL_FIBRILLATION
            start_s = rhythm.start_s + (length_s - STRIP_S) / 2 if is_centred else rhythm.start_s - 1.5
            yield Strip(f"{name}, {_length(length_s)}", rhythm.source, round(start_s * 5) / 5)
    for letters, name in ECTOPY.items():
        if piece := next((piece for piece in pieces if letters in piece.labels), None):
            time_s = float(piece.times_s[piece.labels.index(letters) + len(letters) // 2])
            yield Strip(name, piece.source, round((time_s - STRIP_S / 2) * 5) / 5)


def render_report(findings: Findings, strips: Sequence[Strip], *, title: str) -> str:
    first, last = findings.day(findings.edges_s[0]), findings.day(findings.edges_s[-1] - 1)
    zone = findings.zero and (str(findings.zero.tzinfo or "") or "the recorder's clock")
    period = first if first == last else f"{first} to {last}"
    period += f". Times are by {zone}." if zone else ". The recording gives no date, so times count from its start."
    notices = [
        not findings.whole.readable_s and "No heartbeats could be read in this period, so nothing is ruled out.",
        not findings.is_complete and "Some of this period is still being counted. Open the report again in a moment.",
        any(rhythm.needs_ecg for rhythm in findings.rhythms)
        and f"Atrial fibrillation marked * is a suspicion. {_NO_ECG}",
    ]
    said = "".join(f"<p>{notice}</p>" for notice in notices if notice)
    review = f"A clinician has confirmed {len(findings.confirmed)} and rejected {findings.rejected} of the episodes."
    return page(
        f"Rhythm report: {title}",
        f"<p>{escape(period)}</p>",
        f"<p><b>{review}</b> Rejected ones are not counted.</p>" if findings.confirmed or findings.rejected else "",
        f'<div class="notice">{said}</div>' if said else "",
        tiles(_headlines(findings)) if findings.whole.readable_s else "",
        f"<h2>By day</h2>{_by_day(findings)}",
        f"<h2>Episodes</h2>{_episodes(findings)}" if findings.whole.readable_s else "",
        *(_strip(findings, strip) for strip in strips),
        f'<section class="limits"><h2>Limits of the method</h2><ul><li>{"</li><li>".join(_LIMITS)}</li></ul></section>',
    )


def _length(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s" if 0 < seconds < 10 else f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def _number(value: float | None) -> str:
    return "&ndash;" if value is None else f"{value:,.0f}"


def _share(percent: float | None) -> str:
    return "&ndash;" if percent is None else "&lt; 0.1 %" if 0 < percent < 0.1 else f"{percent:.1f} %"


def _headlines(findings: Findings) -> list[tuple[str, str, str]]:
    whole, atrial = findings.whole, findings.longest(RhythmKind.ATRIAL_FIBRILLATION)
    longest = (
        f"{len(atrial)} in all; the longest {_length(atrial[0].end_s - atrial[0].start_s)}" if atrial else "none found"
    )
    rates = f"{_number(whole.lowest_rate)} to {_number(whole.highest_rate)} /min"
    suspected = "*" if any(rhythm.needs_ecg for rhythm in atrial) else ""
    return [
        ("Readable", _length(whole.readable_s), f"{_length(whole.ecg_s)} from an ECG<br>{whole.beats:,} beats"),
        ("Mean heart rate", f"{_number(whole.mean_rate)} /min", rates),
        (f"Atrial fibrillation{suspected}", _share(whole.atrial_fibrillation_percent), f"Episodes: {longest}"),
        ("Pauses", _number(whole.pauses), f"the longest {whole.longest_pause_s} s" if whole.longest_pause_s else ""),
    ]


def _by_day(findings: Findings) -> str:
    def row(name: str, day: Totals) -> list[str]:
        bar = f'<span class="bar"><span style="width:{day.atrial_fibrillation_percent or 0:.1f}%"></span></span>'
        counts = (day.pauses, day.ventricular_beats, day.supraventricular_beats, day.ventricular_runs)
        rates = f"{_number(day.mean_rate)} ({_number(day.lowest_rate)} to {_number(day.highest_rate)})"
        return [
            name,
            _length(day.readable_s),
            rates if day.mean_rate else _number(None),
            f"{_share(day.atrial_fibrillation_percent)} {bar}",
            *map(_number, (*counts, day.ventricular_tachycardias, day.ventricular_fibrillations)),
        ]

    rows = [row(findings.day(start_s), day) for start_s, day in zip(findings.edges_s, findings.days, strict=False)]
    headings = (
        "Day",
        "Readable",
        "Rate /min",
        "Atrial fibrillation",
        "Pauses",
        "V beats",
        "S beats",
        "V runs",
        "VT",
        "VF",
    )
    return table(headings, rows + [row("<b>All</b>", findings.whole)] * (len(rows) > 1))


def _episodes(findings: Findings) -> str:
    rows = [
        [
            name + "*" * rhythm.needs_ecg,
            f"{findings.day(rhythm.start_s)}, {findings.clock(rhythm.start_s)}",
            _length(rhythm.end_s - rhythm.start_s),
            _number(rhythm.rate),
            "Confirmed" if rhythm in findings.confirmed else "Not reviewed",
        ]
        for kind, name in NAMES.items()
        for rhythm in findings.longest(kind)[:LISTED]
    ]
    if not rows:
        return "<p>None was found in the readable time.</p>"
    more = f"<p>These are the {LISTED} longest of each kind, of {len(findings.rhythms):,} episodes.</p>"
    return table(("Episode", "Start", "Length", "Rate /min", "Review"), rows) + more * (
        len(rows) < len(findings.rhythms)
    )


def _strip(findings: Findings, strip: Strip) -> str:
    svg, scale = draw_strip(strip, findings.clock) or ("", "its samples are no longer stored")
    caption = f"<b>{strip.title}.</b> {findings.day(strip.start_s)}; {escape(strip.source)}; {scale}."
    return f'<figure class="strip"><figcaption>{caption}</figcaption>{svg}</figure>'
