"""The U-net pair, its losses and its training step. They are written in torch."""
