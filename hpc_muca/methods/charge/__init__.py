"""Internal. Chains that change sector under a potential V(|Q′|), which give Z1/Z0 itself."""
