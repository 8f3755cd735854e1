"""Device profiles: the channels that each sensor sends. Adding a sensor is adding a profile."""

from dataclasses import dataclass

from vitalward.signals import SignalKind

CUSTOM_PROFILE = "custom"  # its channels come with the device, not from the table below


@dataclass(frozen=True)
class ChannelSpec:
    kind: SignalKind
    usual_rate_hz: float  # a device may send another rate
    lowest_rate_hz: float = 0.0  # below this the channel cannot be what its name says


def _coils(count: int, rate_hz: float) -> dict[str, ChannelSpec]:
    return {f"coil{number}": ChannelSpec(SignalKind.MI, rate_hz, 10.0) for number in range(1, count + 1)}


_BELT = ChannelSpec(SignalKind.EFFORT, 25.0, 1.0)
_PULSE_RATE = ChannelSpec(SignalKind.HEART_RATE, 1.0)
_STRAP = {"heart_rate": _PULSE_RATE, "rr_interval": ChannelSpec(SignalKind.RR_INTERVAL, 10.0)}
_AXES = {f"acc_{axis}": ChannelSpec(SignalKind.ACCELERATION, 50.0, 10.0) for axis in "xyz"}

PROFILES: dict[str, dict[str, ChannelSpec]] = {
    "ecg-patch": {"ecg": ChannelSpec(SignalKind.ECG, 250.0, 50.0)},
    # 125 Hz and up, less the error of a sensor's clock
    "textile-belts": {"ecg": ChannelSpec(SignalKind.ECG, 125.0, 120.0), "thorax": _BELT, "abdomen": _BELT},
    "main-shirt": _coils(4, 1 / 0.0105),
    # both fall on a heartbeat and on breathing in
    "flexpock": {"mi": ChannelSpec(SignalKind.MI, 100.0, 10.0), "ppg": ChannelSpec(SignalKind.PPG, 100.0, 10.0)},
    "bed-sensor": {name: ChannelSpec(SignalKind.MI, 500.0, 10.0) for name in ("magnitude", "phase")},
    "chair-fm": _coils(1, 100.0),
    "chair-fm-flex": _coils(2, 100.0),
    "chair-am": _coils(3, 100.0),
    "heart-rate-strap": _STRAP,
    "pulse-oximeter": {"spo2": ChannelSpec(SignalKind.SPO2, 1.0), "heart_rate": _PULSE_RATE},
    "polar-h10": {"ecg": ChannelSpec(SignalKind.ECG, 130.0, 50.0), **_AXES},
    "accelerometer": _AXES,  # at the waist or chest; a phone's own, too
}

# Devices of single readings have no channels. Each has its Bluetooth service, and the characteristic that it indicates.
SPOT_PROFILES = {
    "blood-pressure-cuff": (0x1810, 0x2A35),
    "scale": (0x181D, 0x2A9D),
    "thermometer": (0x1809, 0x2A1C),
    "spot-oximeter": (0x1822, 0x2A5E),
}
TYPED_PROFILE = "typed-readings"  # gives a phone its patient, if they have no other device
WITHOUT_CHANNELS = (*SPOT_PROFILES, TYPED_PROFILE)
