"""One server with Markovian arrivals and any service time: MAP/G/1, with finite room and overload control."""
