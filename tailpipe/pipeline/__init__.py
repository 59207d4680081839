"""The jobs that a user starts: select one threshold, run a panel, reselect and monitor."""
