"""Internal. Arguments, exit codes and what a person sees."""
