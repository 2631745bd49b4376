"""The HTTP server: policies and recommendations for schedulers, metrics, and the dashboard."""
