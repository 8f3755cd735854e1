import re
from dataclasses import replace
from datetime import datetime
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import pytest

from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.sleep.chart import EVENT_COLOUR, LEFT, RIGHT
from vitalward.sleep.report import render_report
from vitalward.sleep.summary import IndexBasis, NightScore, NightSummary, Severity, SleepStage, Unscorable

BERLIN = ZoneInfo("Europe/Berlin")
SIX_HOURS = NightScore(
    summary=NightSummary(
        scorable=True,
        model_version="sleep-test",
        time_in_bed_min=360,
        readable_percent=97,
        apnea_index_estimate=17.5,
        apnea_index_basis=IndexBasis.BREATHING,
        apnea_severity_estimate=Severity.MODERATE,
    ),
    stages=[SleepStage.WAKE] * 20 + [SleepStage.UNSCORED] * 20 + [SleepStage.LIGHT] * 680,
    events=[BreathingEvent(BreathingEventKind.CENTRAL_APNEA, 3 * 3600, 3 * 3600 + 20)],
    heart_rate_bpm=[60.0] * 20 + [None] * 20 + [55.0] * 680,
    spo2_lowest_percent=[72.0] * 720,
    spo2_highest_percent=[96.0] * 720,
)


def clock_labels(page):
    return re.findall(r">(\d\d?:\d\d)</text>", page)


def test_report_names_the_index_an_estimate_and_draws_events_at_their_time():
    page = render_report(SIX_HOURS, title="Ada", start=None)
    for text in ("Apnea index (estimate)", "17.5 /h", "moderate", "Central apnea", "70 %", "Limits of the method"):
        assert text in page
    assert float(re.search(rf'<rect x="([\d.]+)"[^>]*"{EVENT_COLOUR}"', page)[1]) == (LEFT + RIGHT) / 2
    assert page.count("<polyline") == 2  # the heart rate is not drawn across its gap
    assert clock_labels(page)[:2] == ["0:00", "0:30"]


def test_index_from_the_heartbeats_comes_with_its_measured_error():
    from_ecg = replace(SIX_HOURS, summary=replace(SIX_HOURS.summary, apnea_index_basis=IndexBasis.HEARTBEATS))
    assert re.search(r"off from the polysomnographic AHI by \d+ an hour", render_report(from_ecg, title="", start=None))


@pytest.mark.parametrize(
    ("start", "hours", "period"),
    [
        (
            datetime(2026, 3, 28, 23, tzinfo=BERLIN),
            ["23:00", "00:00", "01:00", "03:00", "04:00", "05:00", "06:00"],
            "Sat 28 Mar 2026, 23:00 CET to Sun 29 Mar 2026, 06:00 CEST. The clocks went forward 60 min.",
        ),
        (
            datetime(2026, 10, 24, 23, tzinfo=BERLIN),
            ["23:00", "00:00", "01:00", "02:00", "02:00", "03:00", "04:00"],
            "Sat 24 Oct 2026, 23:00 CEST to Sun 25 Oct 2026, 04:00 CET. The clocks went back 60 min.",
        ),
    ],
)
def test_clock_times_follow_a_daylight_saving_change(start, hours, period):
    page = render_report(SIX_HOURS, title="Ada", start=start)
    assert [label for label in clock_labels(page) if label.endswith(":00")] == hours
    assert period in page


def test_users_text_is_escaped_and_nothing_is_loaded():
    name = '</title><script src="x"></script><img src=x>'
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append({tag, *dict(attributes)})
    page = render_report(replace(SIX_HOURS, channels=[name]), title=name, start=None)
    parser.feed(page)
    assert not set().union(*tags) & {"script", "img", "link", "src", "href"}
    assert page.count("&lt;script") == 3
    assert "url(" not in page


def test_unscorable_night_shows_its_reason_and_no_index():
    summary = NightSummary(False, "sleep-test", 20, 0, Unscorable.TOO_SHORT, "There is too little data.")
    page = render_report(NightScore(summary), title="Ada", start=datetime(2026, 1, 1, tzinfo=BERLIN))
    assert "Not scorable.</b> There is too little data." in page
    assert "index" not in page
