"""Put results into sentences and terminal tables, in the units that users think in."""
