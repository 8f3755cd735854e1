"""When the watchdog may blame a sensor for silence, second by second."""

from vitalward_services.api.alerts.watchdog import Hearing
from vitalward_services.settings import Settings
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.watching import Fault, Verdict


def follow(ingest_works, watchdog_works=lambda second: True, length_s=400):
    """The seconds in which a sensor could be blamed, and those in which the server blames itself."""
    hearing, beaten_s, sound, deaf = Hearing(Settings.model_construct()), 0, set(), set()
    for second in range(length_s):
        if watchdog_works(second):
            silence_s = second - beaten_s
            hearing.note(Verdict([Fault.NOT_STORING] if silence_s > 20 else [], {Part.INGEST: silence_s}), second)
            sound |= {second} if hearing.is_sound else set()
            deaf |= {second} if hearing.fault else set()
        if ingest_works(second):
            beaten_s = second
    return sound, deaf


def outside(first_s, last_s):
    return lambda second: not first_s <= second < last_s


def test_no_sensor_is_blamed_from_before_it_is_overdue_until_gateways_have_had_time_to_return():
    sound, deaf = follow(outside(100, 300))
    assert not sound & set(range(110, 315)) and sound >= {*range(30, 100), *range(330, 400)}
    assert deaf == set(range(120, 301))


def test_outage_that_stopped_the_watchdog_too_excuses_the_sensors_and_raises_nothing_once_it_is_over():
    sound, deaf = follow(outside(100, 302), outside(100, 300))
    assert not sound & set(range(100, 315)) and sound >= set(range(330, 400)) and not deaf


def test_ingest_that_keeps_stumbling_does_not_hide_a_lost_sensor_for_good():
    sound, deaf = follow(lambda second: second < 100 or second % 10 == 0)
    assert sound >= set(range(180, 400)) and not deaf
