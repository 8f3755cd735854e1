"""Alembic's entry point. `vitalward migrate` hands over an open connection."""

from alembic import context

from vitalward_services.store.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
with context.begin_transaction():
    context.run_migrations()
