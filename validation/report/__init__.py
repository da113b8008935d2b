"""Documents: what a result has to say, and its forms as terminal text and as an HTML page."""
