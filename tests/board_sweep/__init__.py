"""Generated KiCad boards, and an independent solver for them."""
