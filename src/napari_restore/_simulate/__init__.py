"""How damage is made: `degrade`, and the samples."""
