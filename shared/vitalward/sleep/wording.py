"""A night's summary in a clinician's words, for the report and the command line."""

from vitalward.breathing.results import BreathingEventKind
from vitalward.sleep.summary import IndexBasis, NightSummary, Severity, SleepStage

STAGE_NAMES = {
    SleepStage.WAKE: "Awake",
    SleepStage.REM: "REM",
    SleepStage.LIGHT: "Light",
    SleepStage.DEEP: "Deep",
    SleepStage.UNSCORED: "Not readable",
}
EVENT_NAMES = {
    BreathingEventKind.OBSTRUCTIVE_APNEA: "Obstructive apnea",
    BreathingEventKind.CENTRAL_APNEA: "Central apnea",
    BreathingEventKind.MIXED_APNEA: "Mixed apnea",
    BreathingEventKind.APNEA: "Apnea, kind unknown",
    BreathingEventKind.HYPOPNEA: "Hypopnea",
}
SEVERITY_NAMES = {
    Severity.NONE: "normal (under 5)",
    Severity.MILD: "mild (5 to 15)",
    Severity.MODERATE: "moderate (15 to 30)",
    Severity.SEVERE: "severe (30 or more)",
}
BASIS_NAMES = {
    IndexBasis.BREATHING: "breathing sensors",
    IndexBasis.HEARTBEATS: "heartbeats alone",
    IndexBasis.OXYGEN: "oxygen alone",
    IndexBasis.HEARTBEATS_AND_OXYGEN: "heartbeats and oxygen",
}

Lines = list[tuple[str, str]]  # a label and its value


def duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    if 0 < minutes < 1:
        return "under 1 min"
    return f"{hours} h {rest:02d} min" if hours else f"{rest} min"


def likely_range(summary: NightSummary) -> str:
    """Empty for a night that was scored before the index had one."""
    return (
        ""
        if summary.apnea_index_high is None
        else f"{summary.apnea_index_low:.0f} to {summary.apnea_index_high:.0f} /h"
    )


def describe(summary: NightSummary) -> dict[str, Lines]:
    """The figures that the night has, under their headings."""
    sections = {
        "Sleep": _sleep(summary),
        "Breathing": _breathing(summary),
        "Oxygen": _oxygen(summary),
        "Heart": _heart(summary),
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def _line(label: str, value: float | None, form: str = "") -> Lines:
    """No line for no value. Without a form, the value is minutes."""
    return [] if value is None else [(label, form.format(value) if form else duration(value))]


def _sleep(summary: NightSummary) -> Lines:
    lines = [
        *_line("Time in bed (recorded)" if summary.bed_exits is None else "Time in bed", summary.time_in_bed_min),
        *_line("Times out of bed", summary.bed_exits, "{}"),
        *_line("Out of bed", summary.out_of_bed_min or None),
        *_line("Changes of position", summary.position_changes, "{}"),
        *_line("Readable", summary.readable_percent, "{:.0f} %"),
        *_line("Time asleep", summary.time_asleep_min),
        *_line("Sleep efficiency", summary.sleep_efficiency_percent, "{:.0f} %"),
        *_line("Latency to lasting sleep", summary.sleep_latency_min),
        *_line("Awake after that", summary.wake_after_onset_min),
    ]
    if summary.stage_minutes and summary.time_asleep_min:
        for stage in (SleepStage.LIGHT, SleepStage.DEEP, SleepStage.REM):
            minutes = summary.stage_minutes[stage]
            share = 100 * minutes / summary.time_asleep_min
            lines.append((f"{STAGE_NAMES[stage]} sleep", f"{duration(minutes)} ({share:.0f} %)"))
    return lines + _line("Stages likely right", summary.stage_confidence_percent, "{:.0f} %")


def _breathing(summary: NightSummary) -> Lines:
    lines = _line("Apnea index (estimate)", summary.apnea_index_estimate, "{:.1f} /h")
    if likely_range(summary):
        lines.append(("Likely between", likely_range(summary)))
    lines += _line("By the 4 % rule", summary.apnea_index_4_percent, "{:.1f} /h")
    if summary.apnea_severity_estimate and summary.apnea_index_basis:
        lines.append(("Range", SEVERITY_NAMES[summary.apnea_severity_estimate]))
        lines.append(("Estimated from", BASIS_NAMES[summary.apnea_index_basis]))
    if summary.event_counts is not None:
        lines.append(("Events found", str(sum(summary.event_counts.values()))))
        lines += [(name, str(count)) for kind, name in EVENT_NAMES.items() if (count := summary.event_counts.get(kind))]
    return [
        *lines,
        *_line("Cheyne-Stokes breathing", summary.cheyne_stokes_percent or None, "{:.0f} %"),
        *_line("Apnea pattern", summary.apnea_minutes_per_hour, "{:.0f} min/h"),
        *_line("Breathing rate, median", summary.respiration_rate_median, "{:.0f} /min"),
    ]


def _oxygen(summary: NightSummary) -> Lines:
    return [
        *_line("Desaturations of 3 % or more", summary.desaturations_3_per_hour, "{:.1f} /h"),
        *_line("Desaturations of 4 % or more", summary.desaturations_4_per_hour, "{:.1f} /h"),
        *_line("Hypoxic burden", summary.hypoxic_burden, "{:.0f} % min/h"),
        *_line("Mean SpO2", summary.spo2_mean_percent, "{:.0f} %"),
        *_line("Lowest SpO2", summary.spo2_lowest_percent, "{:.0f} %"),
        *_line("Time below 90 %", summary.spo2_below_90_min),
    ]


def _heart(summary: NightSummary) -> Lines:
    return [
        *_line("Mean heart rate", summary.heart_rate_mean_bpm, "{:.0f} bpm"),
        *_line("Lowest over 30 s", summary.heart_rate_lowest_bpm, "{:.0f} bpm"),
        *_line("Highest over 30 s", summary.heart_rate_highest_bpm, "{:.0f} bpm"),
        *_line("SDNN, median of 5 min", summary.sdnn_ms, "{:.0f} ms"),
        *_line("RMSSD, median of 5 min", summary.rmssd_ms, "{:.0f} ms"),
    ]
