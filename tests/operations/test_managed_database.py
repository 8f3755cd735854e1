"""Database URLs as providers give them, and a real PgBouncer in front."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.needs import need
from tests.operations.commands import vitalward
from tests.system.harness import eventually
from vitalward_services.embedded.folder import database_alone
from vitalward_services.embedded.ports import free_port
from vitalward_services.operations.doctor.database import check_database
from vitalward_services.settings import Settings


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with database_alone(tmp_path_factory.mktemp("server"), Settings()) as found:
        vitalward("migrate", database_url=found.secret("database_url"))
        yield found.secret("database_url")


def findings(url):
    return " | ".join(finding.text for _, finding in check_database(Settings(database_url=url)))


@contextmanager
def pooled(url, mode):
    program, server, port = shutil.which("pgbouncer", path=f"{os.defpath}:/usr/sbin"), urlsplit(url), free_port()
    need(program, "PgBouncer is not installed: apt-get install pgbouncer")
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as file, socket.socket() as probe:
        Path(file.name).chmod(0o644)  # it will not run as root
        login = f"host=127.0.0.1 port={server.port} user={server.username} password={server.password}"
        own = f"listen_addr=127.0.0.1\nlisten_port={port}\nunix_socket_dir=\nauth_type=any\npool_mode={mode}"
        print(f"[databases]\npostgres={login}\n[pgbouncer]\n{own}", file=file, flush=True)
        with subprocess.Popen([program, "-q", *["-u", "nobody"] * (os.geteuid() == 0), file.name]) as process:
            try:
                eventually(lambda: probe.connect_ex(("127.0.0.1", port)) == 0, within_s=20)
                yield url.replace(f":{server.port}/", f":{port}/")
            finally:
                process.kill()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("sslmode=prefer&connect_timeout=10&keepalives=1&keepalives_idle=30&application_name=ward", "at revision"),
        ("channel_binding=prefer&gssencmode=disable&options=-c%20search_path%3Dpublic", "at revision"),
        ("sslmode=require", "rejected SSL"),
        ("sslrootcert=system", "rejected SSL"),
        ("channel_binding=require", "channel_binding=require is not supported"),
    ],
)
def test_libpq_option_works_or_is_named(url, options, words):
    assert words in findings(f"{url}?{options}")


@pytest.mark.parametrize(("mode", "words"), [("session", "at revision"), ("transaction", "shares sessions")])
def test_pooler_works_or_is_named(url, mode, words):
    with pooled(url, mode) as through:
        for _ in range(2):  # the second meets what the first has left in the pool
            assert words in findings(through)
