"""`vitalward demo`: a throwaway stack with a few patients."""
