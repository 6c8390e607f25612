"""Questions put to a model, an alarm or a record: simulations, conditioned fields, risks and return levels."""
