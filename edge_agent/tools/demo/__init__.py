"""Private: `edge-agent demo`. It starts the simulators and the agent as a user would, and watches over the wire."""
