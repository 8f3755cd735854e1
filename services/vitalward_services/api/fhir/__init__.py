"""FHIR R4: read and search of patients, their stays, notes, devices and values."""
