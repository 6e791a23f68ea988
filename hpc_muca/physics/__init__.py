"""Plain descriptions that many layers share: the gradient flow, quark masses and calorons."""
