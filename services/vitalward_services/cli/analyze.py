"""`vitalward analyze`: the analysis of the live service, run on a file."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from vitalward.motion.results import WINDOW_S, ActivityWindow
from vitalward.sleep.report import render_report
from vitalward.sleep.summary import NightScore
from vitalward.sleep.wording import describe
from vitalward.vocabulary import Alarm, Metric, Preset, Rhythm, Vital
from vitalward_services.cli.file_flags import FORMATS, Decimal, Kinds, Rate, Units, printable, say, warnings_as_lines

if TYPE_CHECKING:
    from vitalward.signals import Recording

SHORTEST_NIGHT_S = 3600
MOST_ALARMS_SHOWN = 20
_UNITS = {Metric.HEART_RATE: "/min", Metric.RESPIRATION_RATE: "/min", Metric.SPO2: "%", Metric.PNN50: "%"}
_UNITS |= {Metric.LF_POWER: "ms²", Metric.HF_POWER: "ms²", Metric.CARDIAC_OUTPUT: "l/min"}  # the others are in ms


@dataclass(frozen=True)
class _Analysis:
    recording: "Recording"
    duration_s: float
    vitals: list[Vital]
    alarms: list[Alarm]
    activity: list[ActivityWindow]
    night: NightScore | None
    rhythms: list[Rhythm]


def analyze(
    file: Annotated[Path, typer.Argument(help=f"{FORMATS}.", metavar="FILE")],
    rate: Rate = None,
    kind: Kinds = None,
    unit: Units = None,
    decimal: Decimal = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            parser=datetime.fromisoformat,
            metavar="TIME",
            help="When it began, such as 2026-03-01T22:30, if not as it says.",
        ),
    ] = None,
    preset: Annotated[Preset, typer.Option(help="How urgent each alarm is.")] = Preset.ACUTE,
    as_json: Annotated[bool, typer.Option("--json", help="Print every result as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the night's report to this file.")
    ] = None,
    rhythm_report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report on the heart's rhythm, and no summary.")
    ] = None,
) -> None:
    """Summarise a recording: its signals, vital signs and alarms, and its sleep if it lasts an hour or more."""
    from vitalward.arrhythmia.holter import report_on
    from vitalward.readers import Options, read_for_analysis

    try:
        for path in filter(None, (report, rhythm_report)):
            if path.suffix.lower() not in (".html", ".htm"):
                raise ValueError(f"the report is a web page: name it {path.stem or 'report'}.html")
        with warnings_as_lines():
            options = replace(Options.of_flags(rate, kind, unit, decimal), has_start=start is not None)
            recording = read_for_analysis(file, options)
            recording = replace(recording, start=start or recording.start)
            if rhythm_report:
                _write(rhythm_report, report_on(recording, title=printable(file.name)))
                if not (report or as_json):
                    return say("report", rhythm_report)
            analysis = _analyse(recording, preset, with_night=report is not None)
        if report and analysis.night:
            _write(report, render_report(analysis.night, title=printable(file.name), start=analysis.recording.start))
    except (ValueError, OSError) as error:
        say("error", error)
        raise typer.Exit(1) from None
    if as_json:
        typer.echo(json.dumps(_as_json(file, analysis), allow_nan=False))
    else:
        _print_summary(file, analysis)
    for path in filter(None, (report, rhythm_report)):
        say("report", path)


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise ValueError(f"{path} cannot be written: {error.strerror}") from None


def _analyse(recording: "Recording", preset: Preset, *, with_night: bool) -> _Analysis:
    from vitalward.arrhythmia.episodes import rhythms_of
    from vitalward.monitoring.limits import Limits
    from vitalward.monitoring.monitor import advance
    from vitalward.sleep.night import score_night

    duration_s = max(signal.end_s for signal in recording.signals)
    progress = advance(recording.signals, 0, int(duration_s), Limits(preset=preset), {}, is_last=True)
    night = score_night(recording.signals) if with_night or duration_s >= SHORTEST_NIGHT_S else None
    return _Analysis(
        recording, duration_s, progress.vitals, progress.alarms, progress.activity, night, rhythms_of(progress.pieces)
    )


def _vital_summaries(vitals: list[Vital]) -> dict[Metric, dict[str, Any]]:
    summaries = {}
    for metric in Metric:
        if not (own := [vital for vital in vitals if vital.metric is metric]):
            continue
        values = [vital.value for vital in own if vital.value is not None]
        summaries[metric] = {
            "median": median(values) if values else None,
            "lowest": min(values, default=None),
            "highest": max(values, default=None),
            "unit": _UNITS.get(metric, "ms"),
            "readable_percent": round(100 * len(values) / len(own), 1),
            "commonest_gap": _commonest([vital.reason for vital in own if vital.reason]),
            "source": _commonest([vital.source for vital in own if vital.value is not None or not values]),
        }
    return summaries


def _commonest(values: list[str]) -> str | None:
    return Counter(values).most_common(1)[0][0] if values else None


def _as_json(file: Path, analysis: _Analysis) -> dict[str, Any]:
    start = analysis.recording.start
    return {
        "file": str(file),
        "start": start.isoformat() if start else None,
        "duration_s": analysis.duration_s,
        "signals": [
            {"name": s.name, "kind": s.kind, "rate_hz": s.rate_hz, "unit": s.unit, "sample_count": len(s.samples)}
            for s in analysis.recording.signals
        ],
        "summary": _vital_summaries(analysis.vitals),
        "vitals": [asdict(vital) for vital in analysis.vitals],
        "alarms": [asdict(alarm) for alarm in analysis.alarms],
        "activity": [asdict(window) for window in analysis.activity],
        "rhythms": [asdict(rhythm) for rhythm in analysis.rhythms],
        "night": asdict(analysis.night) if analysis.night else None,
    }


def _print_summary(file: Path, analysis: _Analysis) -> None:
    import numpy as np

    start = analysis.recording.start
    since = f" from {start:%Y-%m-%d %H:%M:%S %Z}".rstrip() if start else ""
    typer.echo(printable(f"{file.name}: {_elapsed(analysis.duration_s)}{since}"))
    signals = [
        (s.name, s.kind, f"{s.rate_hz:g} Hz", s.unit, f"{100 * np.isnan(s.samples).mean():.1f} %")
        if s.kind != "rr_interval"  # whose samples are all empty but for one at each beat
        else (s.name, s.kind, "each beat", s.unit, "")
        for s in analysis.recording.signals
    ]
    _print_table(("Signal", "Kind", "Rate", "Unit", "Missing"), signals)
    vitals = [
        (metric, f"{v['median']:.1f} {v['unit']}", f"{v['lowest']:.1f} to {v['highest']:.1f}", *_origin(v))
        if v["median"] is not None
        else (metric, "none", str(v["commonest_gap"]).replace("_", " "), *_origin(v))
        for metric, v in _vital_summaries(analysis.vitals).items()
    ]
    _print_table(("Vital sign", "Median", "Range", "Readable", "Source"), vitals, "No vital signs.")
    if spent := Counter((window.activity, window.sensor) for window in analysis.activity).most_common():
        rows = [(activity, _elapsed(count * WINDOW_S), sensor) for (activity, sensor), count in spent]
        _print_table(("Activity", "Time", "Source"), rows)
    _print_alarms(analysis.alarms)
    _print_rhythms(analysis.rhythms)
    if analysis.night:
        summary = analysis.night.summary
        if not summary.scorable:
            typer.echo(f"\nThe night is not scorable. {summary.explanation}")
        for heading, lines in describe(summary).items():
            _print_table((heading, ""), lines)
        for note in summary.notes:
            typer.echo(f"\n{note}")


def _origin(summary: dict[str, Any]) -> tuple[str, str]:
    return f"{summary['readable_percent']:.0f} %", summary["source"]


def _print_alarms(alarms: list[Alarm]) -> None:
    rows = [
        (
            alarm.kind,
            alarm.priority,
            _elapsed(alarm.onset_s),
            _elapsed(alarm.raised_s),
            "not cleared" if alarm.cleared_s is None else _elapsed(alarm.cleared_s),
            "" if alarm.value is None else f"{alarm.value:.0f}",
            alarm.source,
        )
        for alarm in alarms[:MOST_ALARMS_SHOWN]
    ]
    _print_table(
        ("Alarm", "Priority", "Onset", "Raised", "Cleared", "Value", "Source"), rows, "No alarms at the default limits."
    )
    if rest := Counter(alarm.kind for alarm in alarms[MOST_ALARMS_SHOWN:]):
        typer.echo(f"Later: {', '.join(f'{count} {kind}' for kind, count in rest.items())}. --json lists them all.")


def _print_rhythms(rhythms: list[Rhythm]) -> None:
    rows = []
    for kind in dict.fromkeys(rhythm.kind for rhythm in rhythms):
        own = [rhythm for rhythm in rhythms if rhythm.kind is kind]
        times = (_elapsed(sum(rhythm.end_s - rhythm.start_s for rhythm in own)), _elapsed(own[0].start_s))
        rows.append((kind, str(len(own)), *times, "an ECG must confirm it" * all(rhythm.needs_ecg for rhythm in own)))
    if rows:
        _print_table(("Rhythm", "Episodes", "Time", "First", ""), rows)


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], if_empty: str = "") -> None:
    typer.echo()
    if not rows:
        typer.echo(if_empty)
        return
    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))  # Text, because a file's names must not be markup
    Console().print(table)


def _elapsed(seconds: float) -> str:
    minutes, seconds = divmod(max(round(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
