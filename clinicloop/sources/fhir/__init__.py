"""A FHIR server as a source."""
