"""A site's keys, and the signed bundles that carry firmware to a board."""
