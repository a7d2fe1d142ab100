"""The OPC UA client."""
