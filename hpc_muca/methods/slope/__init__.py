"""Internal. The slope method, which integrates ⟨S⟩₁ − ⟨S⟩₀ from runs at fixed couplings."""
