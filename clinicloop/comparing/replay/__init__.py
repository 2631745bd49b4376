"""What would change: a calendar's own past requests, booked again in other ways."""
