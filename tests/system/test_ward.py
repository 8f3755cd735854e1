import json
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds

pytestmark = pytest.mark.on("mosquitto")


@contextmanager
def following(caller, **options):
    """The stream's events, for about a minute at most."""

    def events(lines):
        fields, beats = {}, 0
        for line in lines:
            if line:
                name, _, fields[name] = line.partition(": ")
            elif "data" in fields:
                beats += fields["event"] == "heartbeat"
                assert beats < 30
                yield fields | {"data": json.loads(fields["data"])}
                fields = {}

    with caller.stream("GET", "/v1/events", **options) as answer:
        yield events(answer.iter_lines())


def until(events, wanted):
    seen = []
    while not seen or seen[-1]["event"] != wanted:
        seen.append(next(events))
    return seen


def test_stream_resumes_without_losing_alerts_and_shows_no_other_team(stack):
    team_id = stack.post("/v1/teams", name="Streaming")["id"]
    nurse, ours, theirs = (
        stack.user("clinician", team_id),
        Home(stack, team_id=team_id).connect(),
        Home(stack).connect(),
    )
    with following(nurse) as events:
        (first,) = until(events, "heartbeat")
    eventually(theirs.flatline().events)
    (alert,) = eventually(ours.flatline().events)
    nurse.post(f"/v1/alerts/{alert['id']}/acknowledge")

    with following(nurse, headers={"last-event-id": first["id"]}) as events:
        seen = until(events, "vital")
    alerts = [event for event in seen if event["event"].startswith("alert.")]
    assert [(event["event"], event["data"]["id"], event["data"]["state"]) for event in alerts] == [
        ("alert.raised", alert["id"], "open"),
        ("alert.acknowledged", alert["id"], "acknowledged"),
    ]
    assert theirs.patient_id not in str(seen) and seen[-1]["data"]["patient_id"] == ours.patient_id

    with following(nurse, params={"after": alerts[0]["id"]}) as events:
        assert [event["event"] for event in until(events, "alert.acknowledged")] == ["heartbeat", "alert.acknowledged"]
        stack.api.delete(f"/v1/users/{nurse.get('/v1/me').json()['id']}")
        list(events)  # it ends, now that the user is disabled


def test_streams_that_are_open_together_each_get_their_own_patients_vitals_once(stack):
    ours, theirs = (stack.post("/v1/teams", name=name)["id"] for name in ("Ours", "Theirs"))
    homes = [Home(stack, team_id=team_id).connect() for team_id in (ours, ours, theirs)]
    nurse, colleague, outsider = (stack.user("clinician", team_id) for team_id in (ours, ours, theirs))
    with ExitStack() as streams:
        callers = ((nurse, {}), (colleague, {}), (nurse, {"patient_id": homes[1].patient_id}), (outsider, {}))
        opened = [streams.enter_context(following(caller, params=query)) for caller, query in callers]
        end_s = even_now()
        for home in homes:
            home.stream(home.chunks(end_s - 14, ecg((14, 75))))
        for events, wanted in zip(opened, (homes[:2], homes[:2], homes[1:2], homes[2:]), strict=True):
            told, ids = [], {home.patient_id for home in wanted}
            while not ids <= {id_ for id_, metric, time in told if metric == "heart_rate" and seconds(time) == end_s}:
                vital = until(events, "vital")[-1]["data"]
                told.append((vital["patient_id"], vital["metric"], vital["time"]))
            for event in until(events, "heartbeat") + until(events, "heartbeat"):
                told += [tuple(map(event["data"].get, ("patient_id", "metric", "time")))] * (event["event"] == "vital")
            assert {id_ for id_, _, _ in told} == ids and len(told) == len(set(told))


@pytest.mark.parametrize("clock_error_s", [0, -86_400])
def test_ward_gives_the_newest_rate_with_its_true_age(stack, home, clock_error_s):
    home.clock_error_s, start_s = clock_error_s, even_now() - 14
    home.stream(home.chunks(start_s, ecg((14, 75))))
    home.analysed_until(start_s + 14 + clock_error_s)
    (bed,) = stack.items("/v1/ward", patient_id=home.patient_id)
    assert bed["vitals"]["heart_rate"]["value"] == pytest.approx(75, abs=1)
    assert 0 <= bed["vitals"]["heart_rate"]["age_s"] < 60


def test_trend_keeps_gaps_and_extremes_and_beats_lie_on_the_waveform(stack, home):
    start_s = seconds("2026-01-05T12:00Z")
    home.stream(home.chunks(start_s, ecg((30, 60), (30, 100)), length_s=60))
    home.stream(home.chunks(start_s + 240, ecg((60, 60)), length_s=60))
    eventually(lambda: len(home.vitals()) > 45)

    period = {"from": iso(start_s), "to": iso(start_s + 300)}
    (trend,) = stack.items("/v1/trends", patient_id=home.patient_id, metric="heart_rate", points=5, **period)
    assert (trend["step_s"], trend["mean"][2:4]) == (60, [None, None])
    assert [trend["low"][0], trend["high"][0], trend["mean"][4]] == pytest.approx([60, 100, 60], abs=1)

    period = {"from": iso(start_s + 10), "to": iso(start_s + 20)}
    beats = stack.items(f"/v1/patients/{home.patient_id}/beats", **period)
    assert [seconds(beat["time"]) - start_s for beat in beats] == pytest.approx(np.arange(10.7, 20), abs=0.02)
