"""The `vitalward-gateway` command."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import UUID

import typer

import vitalward
from vitalward.wire.profiles import CUSTOM_PROFILE, PROFILES
from vitalward_gateway.commands import exits, pair, run, scan
from vitalward_gateway.commands.options import ConfigFile
from vitalward_gateway.config import MIB, default_config_path, default_spool_folder, read_config
from vitalward_gateway.login import Login, read_login
from vitalward_gateway.sources.playback import Playback
from vitalward_gateway.spool import DEFAULT_MAX_BYTES, Spool
from vitalward_gateway.uplink import Uplink

if TYPE_CHECKING:
    from vitalward.simulator import Episode

log = logging.getLogger(__name__)
app = typer.Typer(
    help="Relay sensor data to Vitalward.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in (pair.pair, scan.scan, run.run, run.status):
    app.command()(command)

LONGEST_SIMULATION_S = 24 * 3600
INTERRUPTED = "Stopped. What has no receipt stays in the spool, and goes up on the next run."

LoginFile = Annotated[
    Path | None,
    typer.Option("--login", help="The answer of POST /v1/gateways, saved as a file.", show_default="what `pair` saved"),
]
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
    file: Annotated[Path, typer.Argument(help="WFDB, EDF, BDF, CSV or a device's export.")],
    device: Device,
    login_file: LoginFile = None,
    config_file: ConfigFile = None,
    profile: Profile = "ecg-patch",
    channel: Annotated[
        list[str] | None, typer.Option(metavar="OURS=FILES", help="Which channel of the file to send, as ecg=V1.")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="The sampling rate in Hz of a file that does not say.")] = None,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL=KIND", help="What a channel of the file measures, as ch1=ecg.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL=UNIT", help="A channel's unit, as x=mg or time=ms.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark, if in doubt.")] = None,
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
    with exits.plain_errors(INTERRUPTED):
        from vitalward.readers import Options
        from vitalward_gateway.sources.replay import excerpt, read_channels

        login, folder = _login(login_file, config_file, tls, ca_file)
        _check_profile(profile, [*PROFILES, CUSTOM_PROFILE])
        options = replace(Options.of_flags(rate, kind, unit, decimal), has_start=start is not None)
        selected = read_channels(file, options, profile, dict(map(_channel_choice, channel or [])))
        log.info("Sending %s.", ", ".join(f"{source.name} as {name}" for name, source in selected.items()))
        _stream(
            login, Spool(spool or folder, spool_mib * MIB), device, excerpt(selected, skip, seconds), start, backlog
        )


@app.command()
def simulate(
    device: Device,
    login_file: LoginFile = None,
    config_file: ConfigFile = None,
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
    with exits.plain_errors(INTERRUPTED):
        from vitalward import simulator

        login, folder = _login(login_file, config_file, tls, ca_file)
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
        _stream(login, Spool(spool or folder, spool_mib * MIB), device, patient.signals, start, backlog)


@app.command()
def flush(
    login_file: LoginFile = None,
    config_file: ConfigFile = None,
    spool: SpoolFolder = None,
    tls: Tls = None,
    ca_file: CaFile = None,
) -> None:
    """Send what is left in the spool, and list the chunks that the server has refused."""
    with exits.plain_errors(INTERRUPTED):
        login, folder = _login(login_file, config_file, tls, ca_file)
        with closing(Spool(spool or folder)) as opened:
            for device, reason, count in opened.rejections():
                log.warning("%d refused chunks of device %s are kept: %s", count, device, reason)
            _send(login, opened, None)


def _login(
    login_file: Path | None, config_file: Path | None, tls: bool | None, ca_file: Path | None
) -> tuple[Login, Path]:
    """With the folder of its spool."""
    if login_file:
        login = read_login(login_file)
        folder = default_spool_folder(login.gateway_id)
    else:
        config = read_config(config_file or default_config_path())
        login, folder = config.login, config.spool_folder
    tls = (login.tls or ca_file is not None) if tls is None else tls
    return replace(login, tls=tls, ca_file=ca_file or login.ca_file), folder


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
            log.info("All is in the spool. Waiting for the server's receipts.")
        while spool.newest(1):
            wait(0.1)
        if playback:
            playback.finish()
    finally:
        uplink.stop()
    if uplink.rejected:
        raise ValueError(f"the server refused {uplink.rejected} chunks, for the reasons above")
    log.info("Done: the server has stored everything.")
