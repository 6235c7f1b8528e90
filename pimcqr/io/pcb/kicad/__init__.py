"""KiCad's `.kicad_pcb`, versions 5 to 10. Its y axis points down, so y is negated as each point is read."""
