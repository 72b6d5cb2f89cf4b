"""Which files are restored, in what order, and how a stopped job goes on."""
