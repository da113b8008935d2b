"""`two_scale` where the scales add: a fluid backlog plus a cell-scale wait, each solved by itself."""
