"""From readings to steady states: fitting, screening, scoring and placement."""
