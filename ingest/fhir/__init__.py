"""FHIR resources to appointment records."""
