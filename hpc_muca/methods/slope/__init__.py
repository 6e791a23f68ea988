"""Internal. Runs at fixed couplings in both sectors, and the integral of ⟨S⟩₁ − ⟨S⟩₀."""
