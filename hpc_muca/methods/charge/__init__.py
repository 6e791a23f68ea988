"""Internal. The charge method, whose chains change sector under a bias potential V(|Q′|)."""
