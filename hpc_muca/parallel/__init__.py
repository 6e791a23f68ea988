"""Internal. Communicators, launchers, sharing out ranks, and memory."""
