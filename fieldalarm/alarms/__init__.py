"""The theory of optimal alarms: the problem, the rules that rank readings, and the search for a threshold."""
