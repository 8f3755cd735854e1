"""The table of alarm rules, for reading."""

from fastapi import APIRouter
from pydantic import Field

from vitalward.monitoring.rules import DELAYABLE, RULES
from vitalward.vocabulary import AlarmKind, Preset, Priority
from vitalward_services.api.access.calls import Reader
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page

router = APIRouter(tags=["patients"])


class AlarmLevel(FromRow):
    priority: Priority
    after_s: int = Field(description="For how long the condition must hold.")
    past: float | None = Field(description="The value must be past this too, in the unit of the limit.")
    from_ecg_after_s: int | None = Field(description="In place of `after_s`, where an ECG shows it.")
    at_rest: bool = Field(description="Only if no accelerometer shows the patient to be, or to have just been, active.")
    if_sure: bool = Field(description="Only if the sensor has shown that it is on the patient.")
    with_another: bool = Field(description="Only if another of heart, breathing and oxygen is past its limit too.")


class AlarmRule(FromRow):
    preset: Preset
    kind: AlarmKind
    levels: list[AlarmLevel] = Field(description="The first is at the patient's limit. Each graver one alerts anew.")
    takes_delay: bool


@router.get("/alarm-rules")
async def list_alarm_rules(_: Reader) -> Page[AlarmRule]:
    """When each kind of alarm is raised in each preset, and how urgent it is."""
    items = [
        AlarmRule(
            preset=preset,
            kind=kind,
            levels=[*map(AlarmLevel.model_validate, rule.levels)],
            takes_delay=kind in DELAYABLE,
        )
        for preset, rules in RULES.items()
        for kind, rule in rules.items()
    ]
    return Page(items=items, next=None)
