"""Runs the checks in order. One that fails keeps no other from running, unless that needs its result."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.operations.doctor import database, host, servers
from vitalward_services.operations.doctor.findings import Finding, fault
from vitalward_services.operations.identity import provisioned_folder
from vitalward_services.settings import SetupError, load_settings


def examine(data_dir: Path | None) -> Iterator[tuple[str, Finding]]:
    """Each finding, with what it is about."""
    folder = data_dir or provisioned_folder()
    try:
        settings = settings_of_running(data_dir) if data_dir else load_settings()
    except SetupError as error:
        advice = f"If it stopped by itself, see {data_dir / 'logs'}." if data_dir else "Correct that variable."
        yield "settings", fault(str(error), advice)
        yield from _run("disk", lambda: host.check_disk(folder))
        return
    yield from _run("settings", lambda: host.check_settings(settings))
    if settings.database_url:
        yield from database.check_database(settings)
    if settings.task_broker_url:
        yield from _run("valkey", lambda: servers.check_task_broker(settings))
    if settings.mqtt_url:
        yield from _run("broker", lambda: servers.check_broker(settings))
    yield from _run("certificate", lambda: host.check_certificate_files(settings, provisioned_folder()))
    yield from _run("certificate", lambda: servers.check_served_certificate(settings))
    yield from _run("disk", lambda: host.check_disk(folder))


def _run(subject: str, check: Callable[[], Iterable[Finding]]) -> Iterator[tuple[str, Finding]]:
    try:
        for finding in check():
            yield subject, finding
    except (SetupError, OSError, ValueError) as error:
        yield subject, fault(str(error), "Correct the setting or the file that this is about.")
