"""Fetching records from folders and FHIR servers, and writing Slots back."""
