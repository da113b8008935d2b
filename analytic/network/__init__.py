"""Loss networks with alternate routing and trunk reservation."""
