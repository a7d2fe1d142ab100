"""Private: offline analysis. The live agent never imports it."""
