"""Checked copies of the warehouse and its settings, and putting one back."""
