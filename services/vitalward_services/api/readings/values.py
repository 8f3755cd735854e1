"""What a reading may hold, however it is written."""

import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from vitalward.course.news2 import Consciousness
from vitalward.wire.spot import KG_PER_LB, celsius
from vitalward_services.api.http.fields import Body

_WRITTEN = re.compile(r"\s*([0-9]{1,4}(?:[.,][0-9]{1,8})?)\s*°?\s*([a-z%/]*)\.?\s*", re.IGNORECASE)
_POUNDS = dict.fromkeys(("lb", "lbs", "pounds"), lambda pounds: pounds * KG_PER_LB)

Units = dict[str, Callable[[float], float]]


def _checked(what: str, unit: str, lowest: int, highest: int, other_units: Units, hint: str, given: Any) -> Any:
    if isinstance(given, str):
        units = dict.fromkeys(("", unit.lower().lstrip("°")), float) | other_units
        if not (found := _WRITTEN.fullmatch(given)) or found[2].lower() not in units:
            raise ValueError(f"the {what} must be a number in {unit}{hint}")
        given = units[found[2].lower()](float(found[1].replace(",", ".")))
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f"the {what} must be a number")
    if not lowest <= given <= highest:
        raise ValueError(f"a {what} of {given!s:.8} {unit} is impossible: it must be {lowest} to {highest}{hint}")
    return round(given, 2)


def _number(what: str, unit: str, lowest: int, highest: int, other_units: Units | None = None, hint: str = "") -> Any:
    check = partial(_checked, what, unit, lowest, highest, other_units or {}, hint)
    return BeforeValidator(check, json_schema_input_type=Annotated[float, Field(ge=lowest, le=highest)] | str)


_PER_MINUTE: Units = {"bpm": float}
_IN_FAHRENHEIT = '; for Fahrenheit write "98.6 F"'


class Values(Body):
    """A number may come as text, with a decimal comma or a unit: `"36,8"`, `"98.6 F"`, `"160 lb"`."""

    systolic_mmhg: Annotated[float, _number("systolic pressure", "mmHg", 30, 300)] | None = None
    diastolic_mmhg: Annotated[float, _number("diastolic pressure", "mmHg", 10, 200)] | None = None
    weight_kg: Annotated[float, _number("weight", "kg", 1, 500, _POUNDS, '; for pounds write "160 lb"')] | None = None
    temperature_c: Annotated[float, _number("temperature", "°C", 20, 45, {"f": celsius}, _IN_FAHRENHEIT)] | None = None
    spo2_percent: Annotated[float, _number("saturation", "%", 20, 100)] | None = None
    heart_rate: Annotated[float, _number("pulse", "/min", 10, 300, _PER_MINUTE)] | None = None
    respiration_rate: Annotated[float, _number("breathing rate", "/min", 1, 100, _PER_MINUTE)] | None = None
    consciousness: Consciousness | None = None
    on_oxygen: bool | None = None

    def given(self) -> dict[str, Any]:
        return self.model_dump(include=set(Values.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _is_a_reading(self) -> Self:
        if not self.given():
            raise ValueError("a reading needs at least one value")
        if (self.systolic_mmhg is None) != (self.diastolic_mmhg is None):
            raise ValueError("a blood pressure needs both its systolic and its diastolic value")
        if self.systolic_mmhg and self.diastolic_mmhg and self.systolic_mmhg <= self.diastolic_mmhg:
            raise ValueError("the systolic pressure must be above the diastolic one: are they swapped?")
        return self
