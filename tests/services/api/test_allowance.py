import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward_services.api.oversight.request_limits import Allowance
from vitalward_services.settings import Settings

pauses_s = st.lists(st.sampled_from([0, 0, 0, 0, 0.01, 1.0, 7.5, 200.0]), max_size=200)


@given(st.integers(1, 20), pauses_s)
def test_no_stretch_of_time_passes_more_than_a_minutes_worth_and_its_own_share(per_minute, pauses_s):
    allowance, now_s, passed_s = Allowance(per_minute), 1000.0, []
    for pause_s in pauses_s:
        now_s += pause_s
        if not allowance.spend(now_s):
            passed_s.append(now_s)
    assert len(passed_s) >= min(per_minute, len(pauses_s))
    for first, first_s in enumerate(passed_s):
        for count, last_s in enumerate(passed_s[first:], 1):
            assert count <= per_minute * (1 + (last_s - first_s) / 60) + 1e-6


def test_refusal_says_when_a_request_will_pass_and_costs_nothing():
    allowance = Allowance(6)
    assert [allowance.spend(0) for _ in range(50)] == [0] * 6 + [pytest.approx(10)] * 44
    assert allowance.spend(9) == pytest.approx(1) and allowance.spend(10) == 0


def test_script_that_sets_up_2500_patients_in_no_time_at_all_is_not_refused():
    allowance = Allowance(Settings.model_fields["caller_requests_per_minute"].default)
    assert not any(allowance.spend(0) for _ in range(2500) for _ in ("patient", "limits", "gateway", "device"))
