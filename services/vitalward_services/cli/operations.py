"""`vitalward backup`, `restore` and `doctor`."""

import os
import signal
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from vitalward_services.settings import PREFIX, Settings, SetupError, load_settings

DataDir = Annotated[Path | None, typer.Option(help="Of `vitalward up`. Without it, the VITALWARD_* settings are used.")]


def backup(
    file: Annotated[Path, typer.Argument(help="The ZIP file to write.")],
    data_dir: DataDir = None,
    encrypt_to: Annotated[
        list[str] | None, typer.Option(metavar="age1...", help="Encrypt it to this age public key. May be repeated.")
    ] = None,
) -> None:
    """Save everything as it stands now, while the stack runs or not. The file holds patients' data and secrets."""
    from vitalward_services.embedded.folder import database_alone, is_running, settings_of_running
    from vitalward_services.operations.backup import back_up
    from vitalward_services.operations.identity import read_identity

    _unwind_on_sigterm()
    os.nice(10)  # alarms come first
    if data_dir and not (data_dir / "secrets.json").is_file():
        raise SetupError(f"{data_dir} is not a data folder of `vitalward up`")
    source: AbstractContextManager[Settings]
    if data_dir and not is_running(data_dir):
        if (given := load_settings()).database_url is None and not (data_dir / "postgres").is_dir():
            raise SetupError(f"{data_dir} holds no database: set {PREFIX}DATABASE_URL as for `vitalward up`")
        source = database_alone(data_dir, given)
    else:
        source = nullcontext(settings_of_running(data_dir) if data_dir else _settings_with_database())
    with source as settings:
        manifest = back_up(settings, read_identity(settings, data_dir), file, encrypt_to or ())
    rows = sum(rows.count for rows in manifest.rows.values())
    typer.echo(f"{file} holds {rows:,} rows as of {manifest.taken_at:%F %T} UTC, in {file.stat().st_size:,} bytes.")
    if not manifest.identity.secret_key:
        typer.echo(f"warning: {PREFIX}SECRET_KEY is not set here, so keep it yourself: gateways need it", err=True)
    if settings.mqtt_public_tls and not manifest.identity.authority:
        typer.echo("warning: the broker's certificate authority is out of reach here, so keep it yourself", err=True)


def restore(
    file: Annotated[Path, typer.Argument(help="From `vitalward backup`, of this release or an earlier one.")],
    data_dir: DataDir = None,
    drill: Annotated[
        bool, typer.Option("--drill", help="Disable the webhooks, so that the copy pages nobody.")
    ] = False,
    key_file: Annotated[Path | None, typer.Option(help="The age private key of an encrypted backup.")] = None,
) -> None:
    """Fill an empty stack from a backup. Its services must not be running."""
    from vitalward_services.embedded.folder import database_alone
    from vitalward_services.operations import backup_file, catalogue, identity, restore
    from vitalward_services.store.database import run_with_database

    _unwind_on_sigterm()
    given = load_settings() if data_dir else _settings_with_database()
    with backup_file.reading(file, key_file) as (archive, manifest):
        if manifest.revision not in catalogue.known_revisions():
            raise backup_file.newer(file, manifest.release)
        identity.refuse_another_key(manifest.identity, given)
        with database_alone(data_dir, given) if data_dir else nullcontext(given) as settings:
            own_key = settings.secret("secret_key") if settings.secret_key else None
            restored = run_with_database(
                settings,
                lambda engine: restore.restore(
                    engine,
                    archive,
                    manifest,
                    secret_key=manifest.identity.secret_key or own_key,
                    drill=drill,
                    before_commit=lambda: identity.install_identity(manifest.identity, given, data_dir, drill=drill),
                ),
            )
    typer.echo(f"Restored as of {manifest.taken_at:%F %T} UTC. Start the stack, then run `vitalward doctor`.")
    if drill:
        typer.echo("Every webhook is disabled.")
    if restored.deliveries_waiting:
        typer.echo(f"{restored.deliveries_waiting} events were waiting for a webhook then, and will be sent.")
    if manifest.identity.secret_key and not own_key:
        typer.echo(f"Set {PREFIX}SECRET_KEY to the secret_key in the backup's {backup_file.MANIFEST}.")
    if restored.logins_lost:
        warning = f"{restored.logins_lost} gateways were added under another secret key: set it, or add them again"
        typer.echo(f"warning: {warning}", err=True)


def doctor(data_dir: DataDir = None) -> None:
    """Check every part, and say what to do about each fault. Fails if there is one."""
    from vitalward_services.operations.doctor.examination import examine
    from vitalward_services.operations.doctor.findings import Verdict

    colours, faults = {Verdict.OK: "green", Verdict.WARNING: "yellow", Verdict.FAULT: "red"}, 0
    for subject, finding in examine(data_dir):
        typer.echo(f"{typer.style(f'{finding.verdict:8}', colours[finding.verdict])}{subject:13}{finding.text}")
        if finding.advice:
            typer.echo(f"{'':21}-> {finding.advice}")
        faults += finding.verdict is Verdict.FAULT
    if faults:
        raise SetupError(f"{faults} of the checks failed")


def _settings_with_database() -> Settings:
    settings = load_settings()
    if settings.database_url is None:
        raise SetupError(f"pass --data-dir, or set {PREFIX}DATABASE_URL")
    return settings


def _unwind_on_sigterm() -> None:
    """As for Ctrl-C, so that nothing unfinished is left behind."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
