"""A stack's own database, for what no route can set up or show."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import asyncpg


@contextmanager
def session(stack):
    """A function that runs one statement and gives its rows, always on the same connection."""
    # On a thread of its own, as this one's event loop may be Playwright's.
    with closing(asyncio.new_event_loop()) as loop, ThreadPoolExecutor(1) as thread:

        def run(work):
            return thread.submit(loop.run_until_complete, work).result()

        connection = run(asyncpg.connect((stack.folder / "database-url").read_text()))
        try:
            yield lambda statement, *arguments: run(connection.fetch(statement, *arguments))
        finally:
            run(connection.close())


def execute(stack, statement, *arguments):
    with session(stack) as run:
        return run(statement, *arguments)
