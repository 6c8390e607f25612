"""The vocabulary that every part shares: errors, checks, sites, times, estimates and files."""
