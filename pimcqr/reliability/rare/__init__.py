"""The search for rare failures: where they lie among the standard normals, and a proposal that covers them."""
