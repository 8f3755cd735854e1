"""Backups in the age format, which the `age` program opens too."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pyrage

from vitalward_services.settings import SetupError

_MARK = b"age-encryption.org/"


@contextmanager
def encrypting(file: IO[bytes], public_keys: Sequence[str]) -> Iterator[IO[bytes]]:
    """Through a pipe, so that nothing readable touches the disk. With no key, the file itself."""
    if not public_keys:
        yield file
        return
    try:
        recipients = [pyrage.x25519.Recipient.from_str(key.strip()) for key in public_keys]
    except pyrage.RecipientError:
        raise SetupError("--encrypt-to takes a public key, which starts with age1: `age-keygen` makes one") from None

    def encrypt() -> None:
        with os.fdopen(outlet, "rb") as plain:
            pyrage.encrypt_io(plain, file, recipients)

    outlet, inlet = os.pipe()
    with ThreadPoolExecutor(1) as pool:
        encrypted = pool.submit(encrypt)
        try:
            with os.fdopen(inlet, "wb") as pipe:
                yield pipe
        finally:
            if error := encrypted.exception():  # the cause of any broken pipe
                raise OSError(0, str(error))


@contextmanager
def decrypted(file: IO[bytes], path: Path, key_file: Path | None) -> Iterator[IO[bytes]]:
    """A file that is not encrypted is given back. Another is opened whole, into a temporary file with no name."""
    is_encrypted = file.read(len(_MARK)) == _MARK
    file.seek(0)
    if not is_encrypted:
        yield file
        return
    if key_file is None:
        raise SetupError(f"{path} is encrypted: pass its private key's file as --key-file. Nothing was changed")
    with tempfile.TemporaryFile() as plain:
        try:
            pyrage.decrypt_io(file, plain, _private_keys(key_file))
            plain.flush()
        except (pyrage.DecryptError, OSError) as error:
            cause = f"it is cut short or damaged, or {tempfile.gettempdir()} is full ({error})"
            cause = f"it was encrypted for another key than {key_file}" if "matching key" in str(error) else cause
            raise SetupError(f"{path} cannot be opened: {cause}. Nothing was changed") from None
        yield plain


def _private_keys(path: Path) -> list[object]:
    try:
        # Without its zeros, a file that PowerShell saved as UTF-16 reads too.
        words = path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").split()
        keys = [pyrage.x25519.Identity.from_str(word) for word in words if word.startswith("AGE-SECRET-KEY-")]
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    except pyrage.IdentityError:
        keys = []
    if not keys:
        raise SetupError(f"{path} holds no whole private key, which starts with AGE-SECRET-KEY-. Nothing was changed")
    return keys
