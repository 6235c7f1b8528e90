"""The run folder. Reading one needs neither Ray nor, until a network is loaded, torch."""
