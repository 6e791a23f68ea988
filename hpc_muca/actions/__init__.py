"""Internal. The actions of a gauge field and of its quarks, as HMC and the heatbath use them."""
