"""Takes chunks from the broker, checks them, stores them in batches, and only then sends receipts."""
