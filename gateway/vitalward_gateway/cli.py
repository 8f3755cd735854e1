"""The `vitalward-gateway` command."""

import logging
import math
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import UUID

import typer
from platformdirs import user_state_path

import vitalward
from vitalward.profiles import CUSTOM_PROFILE, PROFILES
from vitalward_gateway.login import Login, read_login
from vitalward_gateway.sources.playback import Playback
from vitalward_gateway.sources.replay import excerpt, select_channels
from vitalward_gateway.spool import DEFAULT_MAX_BYTES, Spool, SpoolError
from vitalward_gateway.uplink import Uplink

if TYPE_CHECKING:
    from vitalward.simulator import Episode

log = logging.getLogger(__name__)
app = typer.Typer(
    help="Relay sensor data to Vitalward.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)

MIB = 2**20
LONGEST_SIMULATION_S = 24 * 3600

LoginFile = Annotated[Path, typer.Option("--login", help="The answer of POST /v1/gateways, saved as a file.")]
Device = Annotated[UUID, typer.Option(help="The id from POST /v1/devices.")]
Profile = Annotated[str, typer.Option(help=f"The device's profile: {', '.join(PROFILES)}.")]
SpoolFolder = Annotated[
    Path | None,
    typer.Option("--spool", help="Where data waits for its receipt.", show_default="the user's state folder"),
]
SpoolMib = Annotated[int, typer.Option(min=1, help="The spool's bound.")]
Tls = Annotated[bool | None, typer.Option("--tls/--no-tls", show_default="as the login says", help="Use TLS.")]
CaFile = Annotated[Path | None, typer.Option(help="Trust this authority for the broker's certificate; implies --tls.")]
Start = Annotated[
    datetime | None,
    typer.Option(
        parser=datetime.fromisoformat,
        metavar="TIME",
        help="When the first sample was taken, such as 2026-03-01T22:30+01:00. What is past goes up at once.",
    ),
]
Backlog = Annotated[bool, typer.Option("--backlog", help="Upload at once, as data that ends now.")]


@app.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A WFDB, EDF or CSV recording.")],
    login_file: LoginFile,
    device: Device,
    profile: Profile = "ecg-patch",
    channel: Annotated[
        list[str] | None, typer.Option(metavar="OURS=FILES", help="Which channel of the file to send, as ecg=V1.")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="The sampling rate in Hz of a file that does not say.")] = None,
    skip: Annotated[float, typer.Option(min=0, help="Seconds to leave out at the start.")] = 0,
    seconds: Annotated[float | None, typer.Option(min=1, help="Send no more than this.")] = None,
    start: Start = None,
    backlog: Backlog = False,
    spool: SpoolFolder = None,
    spool_mib: SpoolMib = DEFAULT_MAX_BYTES // MIB,
    tls: Tls = None,
    ca_file: CaFile = None,
) -> None:
    """Send a recording as if a sensor were making it now. After an interruption, the same command goes on."""
    with _plain_errors():
        login = _login(login_file, tls, ca_file)
        _check_profile(profile, [*PROFILES, CUSTOM_PROFILE])
        recording = vitalward.read_recording(file, rate_hz=rate)
        if not recording.signals:
            raise ValueError(f"{file} holds no signal")
        selected = select_channels(recording.signals, profile, dict(map(_channel_choice, channel or [])))
        log.info("Sending %s.", ", ".join(f"{source.name} as {name}" for name, source in selected.items()))
        _stream(login, _open(spool, spool_mib, login), device, excerpt(selected, skip, seconds), start, backlog)


@app.command()
def simulate(
    login_file: LoginFile,
    device: Device,
    profile: Profile = "ecg-patch",
    seconds: Annotated[int, typer.Option(min=1, max=LONGEST_SIMULATION_S, help="How long the signal lasts.")] = 600,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same signal.")] = 0,
    heart_rate: Annotated[float, typer.Option(min=20, max=250, help="Beats a minute.")] = 70,
    respiration_rate: Annotated[float, typer.Option(min=2, max=80, help="Breaths a minute.")] = 14,
    episode: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND[=VALUE]@FROM[-TO]", help="Such as heart_rate=150@30-60, or asystole@90."),
    ] = None,
    night: Annotated[bool, typer.Option("--night", help="A night's sleep, in place of rates and episodes.")] = False,
    apneas_per_hour: Annotated[float, typer.Option(min=0, max=60, help="With --night.")] = 0,
    start: Start = None,
    backlog: Backlog = False,
    spool: SpoolFolder = None,
    spool_mib: SpoolMib = DEFAULT_MAX_BYTES // MIB,
    tls: Tls = None,
    ca_file: CaFile = None,
) -> None:
    """Send a simulated patient. After an interruption, the same command goes on."""
    from vitalward import simulator

    with _plain_errors():
        login = _login(login_file, tls, ca_file)
        _check_profile(profile, list(PROFILES))
        if night and episode:
            raise ValueError("--night brings its own episodes: leave out --episode")
        if night:
            patient = simulator.simulate_night(profile, seconds, seed=seed, apneas_per_hour=apneas_per_hour)
        else:
            episodes = [_episode(text) for text in episode or []]
            patient = simulator.simulate(
                profile, seconds, seed=seed, heart_rate=heart_rate, respiration_rate=respiration_rate, episodes=episodes
            )
        _stream(login, _open(spool, spool_mib, login), device, patient.signals, start, backlog)


@app.command()
def flush(login_file: LoginFile, spool: SpoolFolder = None, tls: Tls = None, ca_file: CaFile = None) -> None:
    """Send what is left in the spool, and list the chunks that the server has refused."""
    with _plain_errors():
        login = _login(login_file, tls, ca_file)
        with closing(_open(spool, DEFAULT_MAX_BYTES // MIB, login)) as opened:
            for device, reason, count in opened.rejections():
                log.warning("%d refused chunks of device %s are kept: %s", count, device, reason)
            _send(login, opened, None)


@contextmanager
def _plain_errors() -> Iterator[None]:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", level=logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (ValueError, OSError, SpoolError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        log.info("Stopped. What has no receipt stays in the spool, and goes up on the next run.")
        raise typer.Exit(130) from None


def _login(path: Path, tls: bool | None, ca_file: Path | None) -> Login:
    login = read_login(path)
    return replace(login, tls=(login.tls or ca_file is not None) if tls is None else tls, ca_file=ca_file)


def _open(folder: Path | None, bound_mib: int, login: Login) -> Spool:
    return Spool(folder or user_state_path("vitalward-gateway") / login.gateway_id, bound_mib * MIB)


def _check_profile(profile: str, known: list[str]) -> None:
    if profile not in known:
        raise ValueError(f"there is no profile {profile!r}: use {', '.join(known)}")


def _channel_choice(text: str) -> tuple[str, str]:
    ours, equals, theirs = text.partition("=")
    if not equals:
        raise ValueError(f"--channel {text} must name both sides, as in --channel ecg={text}")
    return ours.strip(), theirs.strip()


def _episode(text: str) -> "Episode":
    from vitalward.simulator import Episode

    what, _, when = text.partition("@")
    kind, _, value = what.partition("=")
    start_s, _, end_s = when.partition("-")
    try:
        return Episode(kind, float(start_s), float(end_s) if end_s else math.inf, float(value) if value else None)
    except ValueError as error:
        raise ValueError(f"--episode {text}: {error}: write it as heart_rate=150@30-60 or asystole@90") from None


def _stream(
    login: Login, spool: Spool, device: UUID, signals: Sequence[vitalward.Signal], start: datetime | None, backlog: bool
) -> None:
    with closing(spool):
        if start and backlog:
            raise ValueError("--backlog ends the data now, so it cannot go with --start")
        playback = Playback(spool, str(device), signals, start, backlog)
        log.info("%d s of signal, starting at %s", playback.seconds, playback.start.isoformat())
        _send(login, spool, playback)


def _send(login: Login, spool: Spool, playback: Playback | None) -> None:
    uplink = Uplink(login, spool)

    def wait(seconds: float) -> None:
        if uplink.failure:
            raise uplink.failure
        uplink.wake()
        time.sleep(seconds)

    uplink.start()
    try:
        if playback:
            playback.run(wait)
        while spool.newest(1):
            wait(0.1)
        if playback:
            playback.finish()
    finally:
        uplink.stop()
    if uplink.rejected:
        raise ValueError(f"the server refused {uplink.rejected} chunks, for the reasons above")
    log.info("Done: the server has stored everything.")
