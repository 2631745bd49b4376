"""The loop's health: the alerts behind `status`, the dashboard and `/metrics`."""
