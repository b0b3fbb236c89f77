"""Reading a PLC or a SCADA server over OPC UA."""
