import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward import SignalKind
from vitalward.wire import Channel, Chunk
from vitalward.wire.assembly import assemble
from vitalward.wire.timeline.present import plan_advance
from vitalward.wire.timeline.stretches import Span

T = 1_766_100_000


def us(time_s):
    return round((T + time_s) * 1e6)


def span(start_s, end_s, device="a", *, age_s=0.0, error_s=0, seq=None):
    """The times are true ones, which also give the numbers."""
    first_seq, last_seq = (round(start_s), round(end_s) - 1) if seq is None else (seq, seq)
    stamps_us = (us(start_s + error_s), us(end_s + error_s), 10**6, us(end_s + age_s + error_s), us(end_s + age_s))
    return Span(device, {"x": 0}, 1000 + first_seq, 1000 + last_seq, *stamps_us)


def plans(*batches):
    cursor_s, tracks, made = None, {}, []
    for batch in batches:
        made.append(plan_advance(cursor_s, tracks, batch, "ab"))
        cursor_s, tracks = made[-1].to_s, made[-1].tracks
    return made


def covered(plan):
    return plan.from_s - T, plan.to_s - T


def backlog(plan):
    return [(start_us / 1e6 - T, end_us / 1e6 - T) for start_us, end_us in plan.backlog]


def shifts_s(plan):
    return {device: shift_us / 1e6 for (device, _), shift_us in plan.steps[-1].shifts_us.items() if shift_us}


@given(st.floats(0, 0.99), st.lists(st.integers(1, 9), min_size=1, max_size=20))
def test_steady_stream_has_each_second_analysed_once_and_no_backlog(phase_s, lengths_s):
    starts_s = [phase_s + sum(lengths_s[:n]) for n in range(len(lengths_s) + 1)]
    made = plans(*([span(start_s, start_s + length_s)] for start_s, length_s in zip(starts_s, lengths_s, strict=False)))
    ticks = [tick - T for plan in made for tick in range(plan.from_s + 1, plan.to_s + 1)]
    assert ticks == list(range(1, math.floor(starts_s[-1]) + 1))
    assert not any(plan.backlog or shifts_s(plan) for plan in made)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 400), st.integers(-40, 30)), min_size=1, max_size=25))
def test_whatever_arrives_is_read_live_or_handed_to_the_backlog(arrivals):
    spans = [span(n, n + 1, device, age_s=age_s, error_s=s - n, seq=s) for n, (device, s, age_s) in enumerate(arrivals)]
    for batch_size in (1, 4):
        batches = [spans[first : first + batch_size] for first in range(0, len(spans), batch_size)]
        for batch, plan in zip(batches, plans(*batches), strict=True):
            assert 0 <= plan.to_s - plan.from_s <= 120
            for new in batch:
                shift_us = plan.steps[-1].shifts_us.get((new.device, "x"), math.inf)
                leeway_s = 6 if shift_us else 0
                is_read = (plan.from_s - leeway_s) * 1e6 <= new.start_us + shift_us < (plan.to_s + 5) * 1e6
                assert is_read or (new.start_us, new.end_us) in plan.backlog


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 8)), min_size=1, max_size=30), st.integers(-90, 90))
def test_no_channel_is_ever_read_backwards(runs, error_s):
    ends_s, read_us, cursor_s, tracks = {"a": 0, "b": 0}, {}, None, {}
    for device, length_s in runs:
        start_s, ends_s[device] = ends_s[device], ends_s[device] + length_s
        age_s = max(ends_s.values()) - ends_s[device]
        new = span(start_s, ends_s[device], device, age_s=age_s, error_s=error_s * (device == "b"))
        plan = plan_advance(cursor_s, tracks, [new], "ab")
        cursor_s, tracks = plan.to_s, plan.tracks
        for step in plan.steps if plan.to_s > plan.from_s else ():
            for key, shift_us in step.shifts_us.items():
                assert (step.from_s + 1) * 10**6 - shift_us >= read_us.get(key, 0)
                read_us[key] = min(step.to_s * 10**6 - shift_us, tracks[key].end_us)


def test_after_an_outage_the_present_comes_first_and_is_read_again_with_what_went_before():
    _, newest, older = plans([span(0, 10)], [span(596, 600)], [span(580, 596, age_s=4)])
    assert (covered(newest), covered(older), backlog(older)) == ((596, 600), (598, 600), [(580, 596)])
    assert newest.after_silence and not older.after_silence


def test_device_a_moment_behind_is_waited_for_but_a_dead_one_is_not():
    made = plans([span(0, 5), span(0, 5, "b")], [span(5, 6)], [span(5, 6, "b")], [span(6, 7)], [span(7, 8)])
    assert [covered(plan) for plan in made] == [(0, 5), (5, 5), (5, 6), (6, 6), (6, 8)]


@pytest.mark.parametrize("error_s", [-600, 600])
def test_the_clock_that_is_right_counts_the_seconds_and_the_other_is_read_as_the_present(error_s):
    (plan,) = plans([span(0, 5), span(0, 5, "b", error_s=error_s)])
    assert (covered(plan), shifts_s(plan), plan.lags_us(plan.steps[-1]), plan.backlog) == (
        (0, 5),
        {"b": -error_s},
        {},
        [],
    )


def test_device_that_is_behind_is_read_as_the_present_and_filed_by_the_backlog():
    (plan,) = plans([span(0, 12), span(0, 4, "b", age_s=8)])
    assert (shifts_s(plan), plan.lags_us(plan.steps[-1]), backlog(plan)) == ({"b": 8}, {("b", "x"): 8e6}, [(0, 4)])


@pytest.mark.parametrize("step_s", [-86_400, -20, 20, 86_400])
def test_step_of_a_clock_begins_a_stretch_that_follows_the_last(step_s):
    _, after = plans([span(0, 60)], [span(60, 61, error_s=step_s)])
    assert (covered(after), after.after_silence) == ((60 + step_s, 61 + step_s), False)
    assert [stretch.moved_us / 1e6 for stretch in after.tracks["a", "x"].stretches] == [step_s, 0]


def test_samples_sent_again_under_new_numbers_are_no_step():
    _, again = plans([span(0, 60)], [span(40, 41, age_s=20, seq=60)])
    assert again.to_s == T + 60 and len(again.tracks["a", "x"].stretches) == 1


def test_gateway_that_restarts_its_numbers_and_its_clock_is_followed():
    _, after = plans([span(0, 600, error_s=130)], [span(620, 621, seq=-1000)])
    assert covered(after) == (620, 621)


def stored(first_seq, from_s, to_s, value):
    seconds = enumerate(np.arange(from_s, to_s), first_seq)
    return [Chunk("d", seq, us(at_s), {"x": Channel(10.0, np.full(10, value))}) for seq, at_s in seconds]


@given(st.integers(1, 50), st.sampled_from([0, 0.5]), st.randoms(use_true_random=False))
def test_stored_samples_of_the_same_times_are_never_mixed_and_the_last_recorded_count(back_s, phase_s, pick):
    from_s = 60 - back_s - phase_s
    older, newer = stored(0, 0, 60, 1.0), stored(60, from_s, from_s + 20, 2.0)
    del newer[5]
    (signal,) = assemble(pick.sample(older + newer, 79), {"x": SignalKind.ECG}, us(0))
    np.testing.assert_array_equal(signal.between(from_s + 2, from_s + 20).samples, [2] * 30 + [np.nan] * 10 + [2] * 140)
    assert (signal.between(0, from_s - 1).samples == 1).all() and (signal.between(from_s + 21, 60).samples == 1).all()
