"""The ledger of imported files, and what importing or withdrawing one does."""
