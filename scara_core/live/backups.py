"""Copying a trial while it runs."""

from pathlib import Path

from scara_core.base.errors import FileFault
from scara_core.live import chain, store


def back_up(path: Path, copy: Path) -> tuple[int, str]:
    """Write the log as it stands to a new file. Returns its number of entries, and its head."""
    with store.transaction(path, write=False) as transaction:
        rows, (key, tip) = transaction.rows(), transaction.key_and_tip()
    if fault := chain.unseal(rows, tip)[1]:
        raise FileFault(
            f"the log of {path} cannot be trusted: {fault.problem}. No backup was made. "
            "Keep the file as evidence, and your earlier backups."
        )
    # Release 0.1.0 would take the copy for the trial, and use its draws again.
    store.create(copy, key, rows, store.SCHEMA, backup=True)
    return tip
