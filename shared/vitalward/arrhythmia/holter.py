"""The rhythm report of a recording."""

import math
from dataclasses import replace
from datetime import UTC, timedelta
from itertools import pairwise

from vitalward.arrhythmia.episodes import counts_of, rhythms_of
from vitalward.arrhythmia.recording import check_rhythm_signals, pieces_of
from vitalward.arrhythmia.report import Findings, render_report, strips_wanted
from vitalward.arrhythmia.totals import totals_of
from vitalward.clock import day_edges
from vitalward.signals import Recording

DAY_S = 86_400


def report_on(recording: Recording, *, title: str) -> str:
    """Its days are those of its own clock, or count from its start if it has none."""
    signals, start = recording.signals, recording.start
    check_rhythm_signals(signals)
    pieces, end_s = pieces_of(signals), max(signal.end_s for signal in signals)
    edges_s = list(range(0, math.ceil(end_s) + DAY_S, DAY_S))
    if start:
        first = start.replace(tzinfo=start.tzinfo or UTC).astimezone(UTC)
        midnights = day_edges(first, first + timedelta(seconds=end_s), start.tzinfo or UTC)
        edges_s = [math.ceil((midnight - first).total_seconds()) for midnight in midnights]
    rhythms = rhythms_of(pieces)
    counts = counts_of(pieces, rhythms, edges_s)
    days = [totals_of([count], rhythms, *period_s) for count, period_s in zip(counts, pairwise(edges_s), strict=True)]
    findings = Findings(start, edges_s, days, totals_of(counts, rhythms, edges_s[0], edges_s[-1]), rhythms)
    strips = [
        replace(strip, parts=[signal for signal in signals if signal.name == strip.source][:1], pieces=pieces)
        for strip in strips_wanted(findings, pieces)
    ]
    return render_report(findings, strips, title=title)
