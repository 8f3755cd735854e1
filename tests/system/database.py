"""A stack's own database, for what no route can set up or show."""

import asyncio
from contextlib import contextmanager

import asyncpg


@contextmanager
def session(stack):
    """A function that runs one statement and gives its rows, always on the same connection."""
    with asyncio.Runner() as runner:
        connection = runner.run(asyncpg.connect((stack.folder / "database-url").read_text()))
        try:
            yield lambda statement, *arguments: runner.run(connection.fetch(statement, *arguments))
        finally:
            runner.run(connection.close())


def execute(stack, statement, *arguments):
    with session(stack) as run:
        return run(statement, *arguments)
