"""What a restore opens and what it refuses, on one PostgreSQL with no services."""

import json
import zipfile
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pyrage
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.operations.commands import vitalward
from tests.system.database import execute, session
from vitalward_services.embedded.folder import database_alone
from vitalward_services.operations import backup_file, catalogue
from vitalward_services.settings import Settings, SetupError

FIRST_FORMAT = Path(__file__).parent / "format_1"  # as the first release wrote it; never change these files
_NUMBERS = count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with database_alone(tmp_path_factory.mktemp("server"), Settings()) as found:
        yield found.secret("database_url")


@pytest.fixture
def database(server, tmp_path):
    """One with nothing in it."""
    made = SimpleNamespace(folder=tmp_path, url=server.removesuffix("postgres") + f"test{next(_NUMBERS)}")
    (tmp_path / "database-url").write_text(server)
    execute(made, f"CREATE DATABASE {made.url.rpartition('/')[2]}")
    (tmp_path / "database-url").write_text(made.url)
    return made


def packed(file, members=None, **changes):
    """The kept backup, with these members or fields of its manifest replaced."""
    found = {str(path.relative_to(FIRST_FORMAT)): path.read_text() for path in FIRST_FORMAT.rglob("*.*")}
    manifest = json.loads(found["manifest.json"]) | changes
    found = {rows["member"]: "" for rows in manifest["rows"].values()} | found | {"manifest.json": json.dumps(manifest)}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in found.items():
            archive.writestr(name, next((new for key, new in (members or {}).items() if key in name), text))
    return file


def table_names(database):
    return {row[0] for row in execute(database, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")}


def test_backup_of_the_first_format_and_schema_is_restored_and_migrated(database, tmp_path):
    output = vitalward("restore", packed(tmp_path / "old.zip"), database_url=database.url)
    assert "Set VITALWARD_SECRET_KEY" in output and "warning" not in output
    assert execute(database, "SELECT version_num FROM alembic_version")[0][0] == catalogue.known_revisions()[0]
    rows = execute(database, "SELECT name, metric, unnest(value) FROM vital_blocks JOIN patients ON id = patient_id")
    assert list(map(tuple, rows)) == [("Zoë Example", "heart_rate", 0.1 + 0.2 + 70)]
    entry = (
        "INSERT INTO audit_log (user_id, action, request, outcome) VALUES (gen_random_uuid(), '', '', '') RETURNING id"
    )
    assert execute(database, entry)[0][0] == 2


def test_partitions_and_tables_that_no_migration_makes_come_back(database, server, tmp_path):
    vitalward("migrate", database_url=database.url)
    for statement in (
        'CREATE TABLE "Own" (day date, "order" text[]) PARTITION BY RANGE (day)',
        'CREATE TABLE own_2020 PARTITION OF "Own"'
        " FOR VALUES FROM ('2020-01-01') TO ('2021-01-01') WITH (fillfactor = 70)",
        'CREATE TABLE own_rest PARTITION OF "Own" DEFAULT',
        "INSERT INTO \"Own\" VALUES ('2020-02-03', '{a}'), ('2030-01-01', NULL)",
        f"ALTER DATABASE {database.url.rpartition('/')[2]} SET DateStyle = 'SQL, DMY'",
    ):
        execute(database, statement)
    assert "keep it yourself" in vitalward("backup", tmp_path / "backup.zip", database_url=database.url)

    execute(database, "CREATE DATABASE copied")
    (tmp_path / "database-url").write_text(url := server.removesuffix("postgres") + "copied")
    vitalward("restore", tmp_path / "backup.zip", database_url=url)
    rows = execute(database, 'SELECT tableoid::regclass::text, day::text, "order" FROM "Own" ORDER BY day')
    assert list(map(tuple, rows)) == [("own_2020", "2020-02-03", ["a"]), ("own_rest", "2030-01-01", None)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 2, "tables": "of another shape"}, "from a newer Vitalward"),
        ({"revision": "9999"}, "from a newer Vitalward"),
        ({"rows": {}}, "is damaged"),
        ({"members": {"patients": ""}}, "is damaged"),
    ],
)
def test_newer_or_damaged_backup_is_refused_before_anything_is_made(tmp_path, changes, words):
    file = packed(tmp_path / "backup.zip", **changes)
    assert words in vitalward("restore", file, "--data-dir", tmp_path / "data", status=1)
    assert not (tmp_path / "data").exists()


@settings(max_examples=400)
@given(st.data())
def test_cut_or_changed_file_is_refused_unless_it_still_holds_the_same(tmp_path_factory, data):
    def contents(path):
        with backup_file.reading(path) as (archive, manifest):
            return manifest, [archive.read(rows.member) for rows in manifest.rows.values()]

    file = packed(tmp_path_factory.getbasetemp() / "damaged.zip")
    truth, whole = contents(file), file.read_bytes()
    at, bit = data.draw(st.integers(0, len(whole) - 1)), data.draw(st.integers(-1, 7))
    file.write_bytes(whole[:at] if bit < 0 else whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :])
    try:
        assert contents(file) == truth
    except SetupError as error:
        assert "is damaged" in str(error)


def test_restore_that_fails_half_way_changes_nothing(database, tmp_path):
    vitalward("migrate", database_url=database.url)
    vitalward("create-admin", "First", database_url=database.url)
    before, file = table_names(database), packed(tmp_path / "backup.zip", {"vitals": "not\ta row\n"})
    vitalward("restore", file, database_url=database.url, status=1)
    assert table_names(database) == before and execute(database, "SELECT name FROM users")[0][0] == "First"


def test_only_an_empty_database_with_no_service_running_is_filled(database, tmp_path):
    file = packed(tmp_path / "backup.zip")

    def refusal():
        return vitalward("restore", file, database_url=database.url, status=1)

    execute(database, "CREATE TABLE invoices (total int)")
    assert "another program" in refusal() and table_names(database) == {"invoices"}
    vitalward("migrate", database_url=database.url)
    assert "not Vitalward's: invoices" in refusal()
    execute(database, "DROP TABLE invoices")
    with session(database):
        assert "stop ingest" in refusal()
    vitalward("restore", file, database_url=database.url)
    assert "has patients" in refusal()


def test_encrypted_backup_opens_only_whole_and_with_its_key(server, database, tmp_path):
    key, file, key_file = pyrage.x25519.Identity.generate(), tmp_path / "backup.age", tmp_path / "key.txt"
    vitalward("migrate", database_url=server)
    assert "public key" in vitalward("backup", file, "--encrypt-to", "age1x", database_url=server, status=1)
    vitalward("backup", file, "--encrypt-to", key.to_public(), database_url=server, secret_key="k" * 32)
    assert b"manifest.json" not in file.read_bytes() and not list(tmp_path.glob(".vitalward*"))
    (tmp_path / "cut.age").write_bytes(file.read_bytes()[:-20])
    for source, text, words in (
        (file, pyrage.x25519.Identity.generate(), "another key"),
        (file, key.to_public(), "no whole private key"),
        (tmp_path / "cut.age", key, "cut short"),
    ):
        key_file.write_text(f"# created today\n{text}\n")
        assert words in vitalward("restore", source, "--key-file", key_file, database_url=database.url, status=1)
    assert "--key-file" in vitalward("restore", file, database_url=database.url, status=1)
    assert not execute(database, "SELECT FROM pg_tables WHERE schemaname = 'public'")
    key_file.write_text(f"{key}\n", encoding="utf-16")
    assert "Restored" in vitalward("restore", file, "--key-file", key_file, database_url=database.url)
