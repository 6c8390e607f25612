"""Questions put to a model or an alarm: simulations, conditioned fields, risks and ROC curves."""
