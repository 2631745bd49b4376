"""The clinic manager's pages."""
