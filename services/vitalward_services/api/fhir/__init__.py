"""FHIR R4: read and search of Patient, Device and Observation."""
