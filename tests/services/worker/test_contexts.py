from uuid import uuid4

from vitalward.wire.timeline.present import Plan
from vitalward_services.worker.live.context import Contexts

PATIENT = uuid4()


def take(contexts, cursor_s):
    plan = Plan(cursor_s, cursor_s + 1, {}, [], is_continuous=True)
    return contexts.take(PATIENT, plan, [], cursor_s, still_ours=True)


def test_late_data_that_is_noted_during_a_turn_reaches_the_next_and_has_its_beats_read_again():
    contexts = Contexts()
    (context := take(contexts, 100)).rereads = 0
    contexts.note_late(PATIENT, 5, 6)
    contexts.give_back(context, 101)
    assert take(contexts, 101) is context and context.late == [(5, 6)] and context.rereads > 5


def test_context_of_a_turn_that_failed_is_never_used_again():
    contexts = Contexts()
    contexts.give_back(context := take(contexts, 100), 101)
    assert take(contexts, 101) is context and take(contexts, 101) is not context
