"""A night drawn as one SVG: stages, events, oxygen and heart rate, in lanes that share a time axis."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from html import escape

from vitalward.clock import moment_at
from vitalward.sleep.summary import COUNTED_FROM, EPOCH_S, NightScore, SleepStage, runs_of
from vitalward.sleep.wording import EVENT_NAMES, STAGE_NAMES

WIDTH, LEFT, RIGHT = 760, 112, 742
HEADING, AXIS, EVENT_ROW = 27, 32, 14  # heights
INK, FAINT, UNREAD = "#1c2733", "#d5dbe1", "#e4e4e4"
EVENT_COLOUR, OXYGEN_COLOUR, HEART_COLOUR = "#b4460f", "#0b6aa2", "#8d1b3d"
# From the top lane down. Each stage has its own height, so the hypnogram also reads in black and white.
STAGE_COLOURS = {
    SleepStage.WAKE: "#d98e04",
    SleepStage.REM: "#8a4fb8",
    SleepStage.LIGHT: "#5b9bd5",
    SleepStage.DEEP: "#1d3f7a",
}

Series = Sequence[float | None]


def draw_night(score: NightScore, start: datetime | None) -> str:
    """Empty if the night has nothing to show."""
    chart = _Chart(max(len(score.stages), 1) * EPOCH_S)
    if set(score.stages) - {SleepStage.UNSCORED}:
        chart.hypnogram(score.stages)
    if score.events or score.summary.event_counts is not None:
        chart.events(score)
    if _known(score.apnea_minutes):
        chart.apnea_minutes(score.apnea_minutes)
    if _known(score.spo2_lowest_percent):
        chart.oxygen(score)
    if _known(score.heart_rate_bpm):
        chart.heart_rate(score.heart_rate_bpm)
    return chart.finish(start) if chart.lanes else ""


def _known(series: Series) -> list[float]:
    return [value for value in series if value is not None]


class _Chart:
    def __init__(self, duration_s: float) -> None:
        self.duration_s = duration_s
        self.lanes: list[tuple[float, float]] = []  # the top and bottom of each
        self.behind: list[str] = []
        self.marks: list[str] = []

    def hypnogram(self, stages: Sequence[SleepStage]) -> None:
        top = self._lane("Sleep stages, estimated from heartbeats", 80)
        level = {stage: top + 10 + 20 * row for row, stage in enumerate(STAGE_COLOURS)}
        for stage, y in level.items():
            self._level(y, STAGE_NAMES[stage])
        self._shade_unread([stage is SleepStage.UNSCORED for stage in stages], EPOCH_S)
        for _, first, end in runs_of(stages):
            if (y := level.get(stages[first], 0)) == 0:
                continue
            if first and stages[first - 1] in level:
                self._line(self._x(first * EPOCH_S), level[stages[first - 1]], self._x(first * EPOCH_S), y, "#8793a0")
            self._bar(first * EPOCH_S, end * EPOCH_S, y - 5, 10, STAGE_COLOURS[stages[first]])

    def events(self, score: NightScore) -> None:
        kinds = [kind for kind in EVENT_NAMES if any(event.kind is kind for event in score.events)]
        top = self._lane("Breathing events" + ("" if kinds else ": none found"), EVENT_ROW * max(len(kinds), 1) + 4)
        self._shade_unread([not readable for readable in score.breathing_readable], EPOCH_S)
        for row, kind in enumerate(kinds):
            y = top + 2 + EVENT_ROW * (row + 0.5)
            self._level(y, EVENT_NAMES[kind])
            for event in score.events:
                if event.kind is kind:
                    self._bar(event.start_s, event.end_s, y - 5, 10, EVENT_COLOUR)

    def apnea_minutes(self, probabilities: Series) -> None:
        top = self._lane("Apnea pattern by minute (dark minutes are counted)", 40)
        y_of = self._scale(top, 40, 0, 1, {0: "unlikely", COUNTED_FROM: "", 1: "likely"})
        self._shade_unread([value is None for value in probabilities], 60)
        for counted, first, end in runs_of(
            [None if value is None else value >= COUNTED_FROM for value in probabilities]
        ):
            if counted is not None:
                run = _known(probabilities[first:end])
                self._band(
                    first, 60, [y_of(0)] * len(run), list(map(y_of, run)), EVENT_COLOUR if counted else "#ecc3ab"
                )

    def oxygen(self, score: NightScore) -> None:
        lowest, highest = score.spo2_lowest_percent, score.spo2_highest_percent
        floor = min(80, 10 * math.floor(min(_known(lowest)) / 10))
        top = self._lane("SpO2, lowest to highest of each 30 s (marks above: desaturations of 3 % or more)", 96)
        y_of = self._scale(top + 12, 84, floor, 100, {value: f"{value} %" for value in range(floor, 101, 10)})
        self._shade_unread([value is None for value in lowest], EPOCH_S)
        self._line(LEFT, y_of(90), RIGHT, y_of(90), INK, ' stroke-dasharray="4 3"')
        for missing, first, end in runs_of([value is None for value in lowest]):
            if not missing:
                below = [y_of(value) + 0.5 for value in _known(lowest[first:end])]
                self._band(first, EPOCH_S, below, [y_of(v) - 0.5 for v in _known(highest[first:end])], OXYGEN_COLOUR)
        for dip in score.desaturations:
            self._bar(dip.lowest_s, dip.lowest_s, top + 2, 7, INK)

    def heart_rate(self, rates_bpm: Series) -> None:
        known = _known(rates_bpm)
        step = 10 * math.ceil((max(known) - min(known) + 1) / 40)
        low = step * math.floor(min(known) / step)
        high = max(step * math.ceil(max(known) / step), low + 2 * step)
        top = self._lane("Heart rate, mean of each 30 s", 80)
        y_of = self._scale(top, 80, low, high, {value: f"{value} bpm" for value in range(low, high + 1, step)})
        self._shade_unread([value is None for value in rates_bpm], EPOCH_S)
        for missing, first, end in runs_of([value is None for value in rates_bpm]):
            if not missing:
                run = enumerate(_known(rates_bpm[first:end]), first)
                points = " ".join(f"{self._x((epoch + 0.5) * EPOCH_S):.1f},{y_of(rate):.1f}" for epoch, rate in run)
                self.marks.append(f'<polyline points="{points}" fill="none" stroke="{HEART_COLOUR}"/>')

    def finish(self, start: datetime | None) -> str:
        bottom = self.lanes[-1][1]
        for time_s, label, below in _ticks(self.duration_s, start):
            x = self._x(time_s)
            self.behind += [f'<path d="M{x:.1f} {top}V{end}" stroke="{FAINT}"/>' for top, end in self.lanes]
            self._text(x, bottom + 14, label, "middle")
            if below:
                self._text(x, bottom + 26, below, "middle")
        self._text(0, bottom + 14, "Clock time" if start else "Hours:minutes", "start")
        frames = [f'<path d="M{LEFT} {t}H{RIGHT}V{b}H{LEFT}Z" fill="none" stroke="#8793a0"/>' for t, b in self.lanes]
        return (
            f'<svg viewBox="0 0 {WIDTH} {bottom + AXIS}" role="img" aria-label="The night over time" '
            f'font-size="10.5" fill="{INK}" stroke-width="0.8">{"".join(self.behind + frames + self.marks)}</svg>'
        )

    def _lane(self, heading: str, height: float) -> float:
        top = self.lanes[-1][1] + HEADING if self.lanes else 16
        self.lanes.append((top, top + height))
        self.marks.append(f'<text x="{LEFT}" y="{top - 6}" font-weight="600" font-size="11">{heading}</text>')
        return top

    def _scale(
        self, top: float, height: float, low: float, high: float, labels: dict[float, str]
    ) -> Callable[[float], float]:
        def y_of(value: float) -> float:
            return top + height * (high - value) / (high - low)

        for value, label in labels.items():
            self._level(y_of(value), label)
        return y_of

    def _x(self, time_s: float) -> float:
        return LEFT + (RIGHT - LEFT) * min(max(time_s / self.duration_s, 0), 1)

    def _level(self, y: float, label: str) -> None:
        self.behind.append(f'<path d="M{LEFT} {y:.1f}H{RIGHT}" stroke="{FAINT}" stroke-width="0.5"/>')
        self._text(LEFT - 5, y + 3.5, label, "end")

    def _shade_unread(self, unread: Sequence[bool], step_s: float) -> None:
        top, bottom = self.lanes[-1]
        for flag, first, end in runs_of(unread):
            if flag:
                self._bar(first * step_s, end * step_s, top, bottom - top, UNREAD)

    def _bar(self, from_s: float, to_s: float, y: float, height: float, colour: str) -> None:
        x, width = self._x(from_s), max(self._x(to_s) - self._x(from_s), 0.6)
        self.marks.append(f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}" fill="{colour}"/>')

    def _band(self, first: int, step_s: float, lower: list[float], upper: list[float], colour: str) -> None:
        xs = [self._x((first + index) * step_s) for index in range(len(lower) + 1)]
        there = "".join(f"V{y:.1f}H{x:.1f}" for y, x in zip(upper, xs[1:], strict=True))
        back = "".join(f"V{y:.1f}H{x:.1f}" for y, x in zip(lower[::-1], xs[-2::-1], strict=True))
        self.marks.append(f'<path d="M{xs[0]:.1f} {lower[0]:.1f}{there}{back}Z" fill="{colour}"/>')

    def _line(self, x1: float, y1: float, x2: float, y2: float, colour: str, more: str = "") -> None:
        self.marks.append(f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"{more}/>')

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        self.marks.append(f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>')


def _ticks(duration_s: float, start: datetime | None) -> Iterator[tuple[float, str, str]]:
    """When, the time, and under it the date or the zone wherever that is new."""
    step_min = next((step for step in (1, 5, 15, 30, 60, 120) if duration_s / 60 / step <= 13), 240)
    if start is None:
        for minute in range(0, int(duration_s / 60) + 1, step_min):
            yield minute * 60, f"{minute // 60}:{minute % 60:02d}", ""
        return
    changes_zone = start.utcoffset() != moment_at(start, duration_s).utcoffset()
    previous = None
    for time_s in range(-start.second % 60, int(duration_s) + 1, 60):
        moment = moment_at(start, time_s)
        if (moment.hour * 60 + moment.minute) % step_min:
            continue
        below = [f"{moment.day} {moment:%b}"] if previous is None or previous.date() != moment.date() else []
        if changes_zone and (previous is None or previous.utcoffset() != moment.utcoffset()):
            below.append(f"{moment:%Z}")
        yield time_s, f"{moment:%H:%M}", " ".join(below)
        previous = moment
