"""How a patient is doing over hours and weeks. Light to import, for the API's sake."""
