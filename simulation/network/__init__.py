"""The loss network with alternate routing and trunk reservation."""
